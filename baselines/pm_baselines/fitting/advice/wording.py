"""The advice's rule and figures in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pm_baselines.fitting.advice.result import Limit
from pm_baselines.fitting.models.adequacy import FEW_RECORDS

NEVER_RUN = (
    "with these costs it is cheapest never to run the machine, but to do one PM after another; "
    "check --pm-cost and --downtime-cost"
)
RUN_TO_FAILURE = "PM does not pay: run each machine until it fails."


@dataclass(frozen=True)
class Section:
    """A heading, with sentences and perhaps a table under it."""

    title: str
    sentences: Sequence[str]
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


def figure(number: float, digits: int = 4) -> str:
    """A number with about so many digits, and with no exponent unless it is extreme."""
    if not 1e-6 <= abs(number) < 1e15:
        return f"{number:.{digits}g}"
    text = f"{number:,.{max(digits - 1 - math.floor(math.log10(abs(number))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def amount(number: float, unit: str | None) -> str:
    """An age or a time, with its unit if that has a name."""
    return f"{figure(number, 3)} {unit or ''}".strip()


def age_rule(limit: float | None, unit: str | None, is_minimal: bool) -> str:
    """The rule for a log of ages. Under minimal repair, the PM is an overhaul."""
    if limit is None:
        return (
            "An overhaul does not pay: repair each machine when it fails." if is_minimal else RUN_TO_FAILURE
        )
    age = amount(limit, unit) if unit else f"{figure(limit, 3)}, in the log's unit"
    if is_minimal:
        return f"Overhaul each machine every {age}, whatever repairs it has had."
    return f"Do PM when a machine reaches an age of {age}."


def grade_rule(limit: Limit, is_worst: bool) -> str:
    """The rule for a log of grades."""
    if limit is None:
        return RUN_TO_FAILURE
    return f"Do PM when an inspection finds grade {limit}{'' if is_worst else ' or worse'}."


def few_failures(failures: int, is_group: bool) -> list[str]:
    """The warning for a log or a group with few failures, or none if it has enough."""
    if failures >= FEW_RECORDS:
        return []
    return [
        f"The {'group' if is_group else 'log'} has only {failures} failures, so even the intervals are rough."
    ]
