"""From maintenance logs to models of wear, and to advice; see docs/fitting.md and docs/advice.md."""

from pm_baselines.fitting.advice.api import advise
from pm_baselines.fitting.advice.result import Advice
from pm_baselines.fitting.api import fit
from pm_baselines.fitting.draft import Fit

__all__ = ["Advice", "Fit", "advise", "fit"]
