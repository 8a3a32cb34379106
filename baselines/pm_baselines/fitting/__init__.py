"""Wear matrices, hidden Markov models and Weibull lifetimes from maintenance logs; see docs/fitting.md."""

from pm_baselines.fitting.api import fit
from pm_baselines.fitting.draft import Fit

__all__ = ["Fit", "fit"]
