"""The second tier of PM planning in a fab: when to start each PM within its window."""
