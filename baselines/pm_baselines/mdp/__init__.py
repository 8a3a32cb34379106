"""Solvers and certificates for any finite Markov decision process (MDP).

The MDP is a `Table`. In the formulas, r is the expected reward of a state and an action, and P holds the
chances of the next state.

- `chains` values a fixed policy, and `bellman` looks one step ahead from given values.
- `average` and `discounted` have the solvers of the two criteria. They build on `interior` (a start for
  hard models), `sweeps` (compiled loops) and `programs` (linear programs).
- `certificates` proves bounds on the optimum, from values that `bounding` chooses. No solver claims
  optimality by itself.
"""
