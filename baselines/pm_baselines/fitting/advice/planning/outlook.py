"""What lies ahead of a group's machines, whether they wear by age or by grade.

A PM's timing is judged by its *net* cost: what is paid until the machine is new again, less the advised
rule's long-run cost for that much time. A renewal that comes later thus gets credit for the time gained.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pm_baselines.fitting.advice.result import RESAMPLES, Advice, Costs, interval
from pm_baselines.fitting.records.log import Log
from pm_baselines.fitting.records.selection import shown
from pm_envs.core.wording import first_few

_MOST_RUNS_OF_A_REFIT = 10
_EFFORT = 2e6  # A large forecast has fewer runs, so that it takes about so many random steps.


@dataclass(frozen=True, kw_only=True)
class Outlook(ABC):
    """The advice for one group, with the model behind it. Arrays follow the order of `advice.machines`."""

    advice: Advice
    costs: Costs
    log: Log

    @property
    def failure_surcharge(self) -> float:
        """By how much a failure's net cost exceeds that of a PM."""
        return self.net_cost(self.costs.cm_cost, self.costs.cm_time) - self.net_cost(
            self.costs.pm_cost, self.costs.pm_time
        )

    @property
    def follows_plan(self) -> bool:
        """Whether a plan, and not the advised rule, times each machine's next PM."""
        return False

    def net_cost(self, cost: float, downtime: float) -> float:
        """The net cost of a PM or of a repair."""
        return cost + downtime * (self.costs.downtime_cost - self.advice.cost_rate)

    @abstractmethod
    def length_of(self, horizon: str) -> float:
        """The user's horizon in the advice's unit of time. A ValueError says why it has none."""

    @abstractmethod
    def delay_costs(self) -> np.ndarray:
        """What each machine's PM costs more after one unit of time than now."""

    @abstractmethod
    def failure_chances(self, horizon: float) -> np.ndarray:
        """The chance that each machine fails within the horizon, if it gets no PM."""

    @abstractmethod
    def steps_of_a_run(self, horizon: float) -> float:
        """About how many random numbers one run of `simulate` takes."""

    @abstractmethod
    def simulate(self, horizon: float, versions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rows of the PMs and of the failures in the horizon, in a run for each of these (re)fits."""


def looking_ahead(outlook: Outlook, horizon: str | None) -> Advice:
    """The advice with its machines in order of urgency and, if there is a horizon, with a forecast."""
    advice = outlook.advice
    if horizon is not None:
        advice = replace(advice, warnings=advice.warnings + _left_out(outlook))
    if not advice.machines:
        return advice
    length = None if horizon is None else outlook.length_of(horizon)
    chances = [None] * len(advice.machines) if length is None else outlook.failure_chances(length).tolist()
    machines = [
        machine | {"failure_chance": chance, "cost_of_delay": cost if _has_meaning(machine, cost) else None}
        for machine, chance, cost in zip(
            advice.machines, chances, outlook.delay_costs().tolist(), strict=True
        )
    ]
    forecast = None if length is None else _forecast(outlook, length)
    return replace(advice, machines=sorted(machines, key=by_urgency), forecast=forecast)


def by_urgency(machine: dict[str, Any]) -> float:
    """The key that puts the dearest delay first."""
    return math.inf if machine["cost_of_delay"] is None else -machine["cost_of_delay"]


def _left_out(outlook: Outlook) -> list[str]:
    """A warning of the machines that are not listed. They may be retired, but may also be the most urgent."""
    log, listed = outlook.log, {machine["machine"] for machine in outlook.advice.machines}
    names = [log.machines.names[code] for code in log.machines.codes[log.is_last]]
    absent = [shown(name) for name in names if name not in listed]
    if not (absent and log.names_machines):
        return []
    omission = "The plan and the forecast leave" if outlook.follows_plan else "The forecast leaves"
    return [f"{omission} out {first_few(absent)}, whose present {outlook.advice.wear} the log does not show."]


def _has_meaning(machine: dict[str, Any], cost: float) -> bool:
    """Early failures make a young machine's delay look dear, though it is far better off with no PM yet."""
    return machine["due_in"] is not None and (cost <= 0 or machine["due_in"] < 1)


def _forecast(outlook: Outlook, horizon: float) -> dict[str, Any]:
    """The means are the fit's. The intervals come from the refits, so they cover the fit's error too."""
    rng = np.random.default_rng(outlook.log.options.seed)
    repeats = int(np.clip(_EFFORT / RESAMPLES / outlook.steps_of_a_run(horizon), 1, _MOST_RUNS_OF_A_REFIT))
    refits = np.repeat(np.arange(1, RESAMPLES + 1), repeats)
    means = outlook.simulate(horizon, np.zeros_like(refits), rng).mean(axis=1)
    if not np.isfinite(means).all():
        raise ValueError("--horizon: a machine would fail too often in it to count; give a shorter one")
    forecast: dict[str, Any] = {"horizon": horizon, "follows_plan": outlook.follows_plan}
    for name, mean, counts in zip(
        ("pms", "failures"), means, outlook.simulate(horizon, refits, rng), strict=True
    ):
        ends = tuple(round(end) if math.isfinite(end) else None for end in interval(counts))
        forecast |= {name: float(mean), f"{name}_interval": ends}
    return forecast
