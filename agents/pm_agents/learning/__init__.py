"""Stable-Baselines3 models, their settings, their training and their saved form."""
