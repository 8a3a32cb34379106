"""Solvers and certificates for any finite Markov decision process (MDP)."""
