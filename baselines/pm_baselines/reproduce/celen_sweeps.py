"""The sweeps of Celen (2016), with the p-values and the trends that it reports."""

from dataclasses import dataclass, field
from typing import Any

from pm_envs.systems.cluster.process import CELEN

RISES, PEAKS, FIRST = "rises", "rises, then falls", "is highest at the first"


@dataclass(frozen=True)
class Sweep:
    """One parameter that a chapter varies, and what it reports."""

    chapter: int
    name: str
    settings: dict[str, dict[str, Any]]
    """By label, the parameters that differ from the chapter's; `alpha` belongs to the policies."""
    trends: dict[str, str]
    """By rival class, how the percentage gain of the chapter's own class is said to move."""
    p_values: dict[str, str] = field(default_factory=dict)
    """By rival class, the printed p-value of each setting, with spaces between them."""


def _penalties(factor: float) -> dict[str, Any]:
    """The paper's products, with each penalty multiplied by a factor."""
    products = {
        name: product | {"penalty": factor * product["penalty"]}
        for name, product in CELEN["products"].items()
    }
    return {"products": products}


def _night_price(ratio: float) -> dict[str, Any]:
    """Night prices of this ratio to the day's, such that their sum stays that of the baseline."""
    pm_cost, cm_cost = (50 + 20) / (1 + ratio), (250 + 100) / (1 + ratio)
    return {
        "pm_cost": pm_cost,
        "cm_cost": cm_cost,
        "cheap_pm_cost": ratio * pm_cost,
        "cheap_cm_cost": ratio * cm_cost,
    }


def _values(name: str, *values: Any) -> dict[str, dict[str, Any]]:
    """A setting for each value of one parameter."""
    return {str(value): {name: value} for value in values}


def _rivals(by_chamber: str, by_operation: str) -> dict[str, str]:
    return {"by_chamber": by_chamber, "by_operation": by_operation}


_PENALTIES = {
    "10, 5, 2": _penalties(0.5),
    "20, 10, 4": _penalties(1),
    "30, 15, 6": _penalties(1.5),
    "40, 20, 8": _penalties(2),
}
_GOALS = _values("goal", 85, 90, 95)
_PM_EFFECTS = _values("pm_effect", *CELEN["pm_effects"])

BASELINE_P_VALUES = {3: {}, 4: _rivals("0.0006", "0.0362"), 5: _rivals("0.0013", "0.0595")}
SWEEPS = (
    Sweep(3, "repair cost", _values("cm_cost", 100, 250, 450, 650, 850), {"by_chamber": RISES}),
    Sweep(3, "penalties", _PENALTIES, {"by_chamber": RISES}),
    Sweep(3, "goal", _values("goal", 67, 85, 90, 95), {"by_chamber": RISES}),
    Sweep(3, "PM effect", _PM_EFFECTS, {"by_chamber": RISES}),
    Sweep(
        4,
        "night price over day price",
        {"1": _night_price(1), "3/4": _night_price(3 / 4), "2/5": {}, "1/6": _night_price(1 / 6)},
        _rivals(RISES, RISES),
        _rivals("0.0060 0.0025 0.0006 0.0001", "0.1620 0.1865 0.0362 0.0077"),
    ),
    Sweep(
        4,
        "penalties",
        _PENALTIES,
        _rivals(RISES, RISES),
        _rivals("0.0262 0.0006 0.0008 0.0001", "0.2036 0.0362 0.0301 0.0339"),
    ),
    Sweep(4, "goal", _GOALS, _rivals(RISES, PEAKS), _rivals("0.0006 0.0001 0.0001", "0.0362 0.0017 0.0462")),
    Sweep(
        4,
        "goal, with penalties of twice the price",
        {label: goal | _penalties(5) for label, goal in _GOALS.items()},
        _rivals(RISES, RISES),
        _rivals("0.0001 0.0001 0.0001", "0.1228 0.0043 0.0003"),
    ),
    Sweep(
        4,
        "PM effect",
        _PM_EFFECTS,
        _rivals(RISES, PEAKS),
        _rivals("0.0978 0.0015 0.0006 0.0001 0.0001", "0.2737 0.0828 0.0362 0.0255 0.0023"),
    ),
    Sweep(
        5,
        "alpha",
        _values("alpha", 0.55, 0.7, 0.85, 0.95),
        _rivals(FIRST, FIRST),
        _rivals("0.0006 0.0013 0.0022 0.0440", "0.0189 0.0595 0.0177 0.0261"),
    ),
    Sweep(
        5,
        "emissions",
        _values("emissions", *CELEN["emissions"]),
        _rivals(RISES, RISES),
        _rivals("0.1138 0.0167 0.0013 0.0011 0.0021", "0.4132 0.3515 0.0595 0.0159 0.0066"),
    ),
    Sweep(5, "goal", _GOALS, _rivals(RISES, RISES), _rivals("0.0013 0.0001 0.0001", "0.0595 0.0029 0.0011")),
    Sweep(
        5,
        "PM effect",
        _PM_EFFECTS,
        _rivals(PEAKS, PEAKS),
        _rivals("0.064 0.0019 0.0013 0.0007 0.0461", "0.1446 0.0368 0.0595 0.1134 0.1706"),
    ),
)
