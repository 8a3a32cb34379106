"""Proven bounds for small discounted POMDPs, and export to Cassandra's .pomdp format."""

from pm_baselines.pomdp.export import write_pomdp
from pm_baselines.pomdp.solver import solve_pomdp

__all__ = ["solve_pomdp", "write_pomdp"]
