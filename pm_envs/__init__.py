"""Gymnasium environments for preventive maintenance. Importing this package registers their ids."""

from pm_envs.registry import ENV_IDS, register

__all__ = ["ENV_IDS", "register"]
