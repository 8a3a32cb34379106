"""Words that the terminal, the pictures and the reports share."""

from collections.abc import Mapping
from typing import Any

REFERENCE_NAMES = {"exact": "optimum", "bounds": "upper bound", "best fixed plan": "best fixed plan"}
"""What a gap is measured against, for each kind of solution."""
BEST_POLICY_NAMES = {"exact": "optimal", "bounds": "best known", "best fixed plan": "best fixed plan"}
"""What the solver's policy is called, for each kind of solution."""


def mistake_sentence(mistake: Mapping[str, Any]) -> str:
    """One of a result's `mistakes` in words."""
    choice = f"{mistake['action']} in place of {mistake['better']}"
    return f"{mistake['state']}: {choice} loses {mistake['loss']:.3g}, or {mistake['share']:.1%} of the loss."
