"""Simulators written straight from the papers. They share no code with the product."""
