"""Stable-Baselines3 (SB3) models, their settings, their training and their saved form.

Start with `training`, which has the steps of a run in order. `api` checks what a user asks for and calls it.
"""
