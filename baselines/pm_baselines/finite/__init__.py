"""Solvers, certificates and exact scoring for systems that are a table."""
