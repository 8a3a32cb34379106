"""Policies, searches, bounds and exact solutions for the cluster tool and its two reductions.

The baselines are in `baseline` (the three full tools), `serial` and `chamber`. A *plan* is the data that
defines a policy of one of two kinds, `triggers` or `dispatch`. `plans` turns it into a policy, `rollouts`
simulates it in compiled code, and `search` looks for a good one.
"""
