"""Optimal PM schedules by mixed integer programming, rules of thumb, and the scoring of both."""
