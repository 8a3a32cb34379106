"""Policies, searches, bounds and exact solutions for the cluster tool and its two reductions."""
