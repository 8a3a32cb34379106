"""The best fixed PM plan of a tool set, and the scoring of policies that plan."""
