"""The benchmark's frozen suite: 60 instances, whose parameters are shipped as data."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pm_agents.learning.records import read_record
from pm_envs.core.parameters import unknown
from pm_envs.registry import full_id

SUITE = "pm60-v1"
"""The suite's name and version. Its instances never change: other instances would be another version."""
SUITE_FILE = Path(__file__).parent / "data" / f"{SUITE}.json"
PUBLISHED_FILE = SUITE_FILE.with_name(f"{SUITE}-published.json")
"""The figures of our own runs on the suite."""

BUDGET = 2_000_000
EARLY_STEPS = 100_000
"""The report also ranks entrants after so many steps, which is the budget of a quick benchmark too."""
TOLERANCE = 0.02
"""The share by which a run may pass its budget, since vector environments take many steps at once."""
PAPERS_INSTANCE = "paper"
QUICK_FAMILIES = ("Buffer", "AgeReplacement", "DiscreteQueue", "Inventory", "InventoryUsage", "ProductYield")


@dataclass(frozen=True)
class Instance:
    """One machine of the suite."""

    env: str
    name: str
    """`paper`, or `draw-` and the seed that it was drawn with."""
    parameters: dict[str, Any]
    """All of the environment's parameters."""


def instances(envs: Iterable[str] | None = None, quick: bool = False) -> list[Instance]:
    """Return the suite's instances, or a part of them.

    Args:
        envs: The short or full ids of the families to keep. By default all, or those of a quick benchmark.
        quick: Whether to keep only the first drawn instance of each family.

    Raises:
        ValueError: If an id is not that of a family of the suite.
    """
    families: dict[str, list[Instance]] = {}
    for fields in read_record(SUITE_FILE)["instances"]:
        families.setdefault(fields["env"], []).append(Instance(**fields))
    if envs is None:
        envs = QUICK_FAMILIES if quick else families
    chosen = []
    for env in dict.fromkeys(map(full_id, envs)):
        if env not in families:
            raise unknown("family of the suite", env, families)
        drawn = [instance for instance in families[env] if instance.name != PAPERS_INSTANCE]
        chosen += drawn[:1] if quick else families[env]
    if not chosen:
        raise ValueError("envs: must name at least one, got none")
    return chosen
