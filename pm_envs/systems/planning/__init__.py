"""The first tier of PM planning in a fab: how often each class of PM should recur."""
