"""What `advise` is given beside the log, and what it returns."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator
from scipy import special

from pm_envs.core.parameters import Array, NonNegative, Parameters

RESAMPLES = 400
TAIL = 0.025  # Beyond each end of a 95% interval.
NEARLY_BEST = 0.01
LEAST_SAVING = 1e-4
"""PM pays only if it saves more than this share of the cost of running to failure."""

Limit = float | int | str | None
"""An age, or a grade as the log writes it. None stands for never."""


def _split_at_commas(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    try:
        numbers = [float(part) for part in given.split(",")]
    except ValueError:
        raise ValueError(f"must be numbers with commas between them, got {given!r:.40}") from None
    return numbers if len(numbers) > 1 else numbers[0]


class Costs(Parameters):
    """The arguments of `advise` that have these names."""

    pm_cost: NonNegative
    cm_cost: NonNegative
    pm_time: NonNegative
    cm_time: NonNegative
    downtime_cost: NonNegative
    operating_cost: Annotated[Array, BeforeValidator(_split_at_commas)]

    def rate(
        self,
        failures: np.ndarray,
        pms: np.ndarray | float,
        uptime: np.ndarray,
        running_cost: np.ndarray | float = 0,
    ) -> np.ndarray:
        """The long-run cost a unit of time: the mean cost from one renewal to the next over its mean length.

        The arguments are the means from one renewal to the next. `running_cost` is that of the `uptime`.
        """
        downtime = failures * self.cm_time + pms * self.pm_time
        cost = running_cost + failures * self.cm_cost + pms * self.pm_cost + downtime * self.downtime_cost
        return cost / (uptime + downtime)


@dataclass(frozen=True, kw_only=True)
class Advice:
    """A rule for PM, and what speaks for it. Times are in the log's unit of age, or in periods.

    An interval is a pair, from low to high. As a limit, None stands for never.

    Attributes:
        rule: The advice in a sentence.
        wear: What the rule goes by: `age` or `grade`.
        unit: The unit of time, if it has a name.
        limit: The age or the grade from which to do PM, or None if PM does not pay.
        limit_interval: Its 95% bootstrap interval.
        near_best: The least and the greatest limit that cost within 1% of the best.
        cost_rate: The rule's long-run cost for one machine, a unit of time.
        run_to_failure_rate: The same with no PM. Where minimal repairs would come ever faster, it is None,
            and so are the next two.
        saving: The share of `run_to_failure_rate` that the rule saves.
        saving_interval: Its 95% bootstrap interval.
        current: The rule in use, if it was given: its `limit` and `cost_rate`, and the `saving` against it
            with its `saving_interval`.
        machines: Those whose present state the log shows, the most urgent first. Each has its `machine`, its
            `age` or `grade`, `as_of` when, whether it is `due`, and `due_in` how long and `due_on` which day.
            Its `cost_of_delay` is that of a PM one unit of time later, and its `failure_chance` is within the
            horizon, with no PM.
        fit: The fitted model, the `comparison` of it with the data, the `p_value` of a test of its fit, and
            whether it `fits_badly`. With a column of causes, `causes` has the law of each, and its share of
            the failures.
        cost_curve: Pairs of a `limit` and its `cost_rate`, to draw.
        costs: The costs and times that were given.
        warnings: Reasons to doubt the advice.
        notes: How the log was understood.
        forecast: With a horizon, the expected `pms` and `failures` in it, each with its 95% interval.
        schedule: With crews and a log of ages, each PM's `machine`, `start`, `end`, `cheapest_start` and
            `extra_cost`. A PM in the overflow has None for its start and end.
        plan: That schedule's days, its whole `extra_cost`, and the `saving_of_one_more_crew`.
        fleet: With crews and a log of grades, whom to `serve` today, and the long-run `costs` by crews.
    """

    rule: str
    wear: str
    unit: str | None
    limit: Limit
    limit_interval: tuple[Limit, Limit]
    near_best: tuple[Limit, Limit]
    cost_rate: float
    run_to_failure_rate: float | None
    saving: float | None
    saving_interval: tuple[float, float] | None
    current: dict[str, Any] | None
    machines: list[dict[str, Any]]
    fit: dict[str, Any]
    cost_curve: list[dict[str, Any]]
    costs: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    forecast: dict[str, Any] | None = None
    schedule: list[dict[str, Any]] | None = None
    plan: dict[str, Any] | None = None
    fleet: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class GroupAdvice(Advice):
    """The advice for the machines or parts that have this value in the column of groups."""

    group: str


@dataclass(frozen=True, kw_only=True)
class GroupedAdvice:
    """The answer for a log with a column of groups.

    Attributes:
        groups: An `Advice` for each group, with its name as `group`.
        warnings: A sentence for each group that has too few failures for any advice.
        schedule: As in `Advice`, with each PM's `group`. The groups share the crews, so none has its own.
        plan: The same.
        fleet: The same.
    """

    groups: list[GroupAdvice]
    warnings: list[str]
    schedule: list[dict[str, Any]] | None = None
    plan: dict[str, Any] | None = None
    fleet: dict[str, Any] | None = None


def tail_for(failures: int) -> float:
    """The share of the resamples that lies beyond each end of an interval, for a lifetime's two parameters.

    Resamples of few failures spread too little, so the share shrinks as Student's t says (Hesterberg, 2015).
    """
    freedom = max(failures - 2, 1)
    return float(special.ndtr(np.sqrt(failures / freedom) * special.stdtrit(freedom, TAIL)))


def interval(resampled: np.ndarray, tail: float = TAIL) -> tuple[Any, Any]:
    """The percentile interval of a figure's values in the resamples. Its ends are among those values."""
    low, high = (
        np.quantile(resampled, tail, method="lower"),
        np.quantile(resampled, 1 - tail, method="higher"),
    )
    return low.item(), high.item()


def savings(rates: np.ndarray, other_rates: np.ndarray, tail: float = TAIL) -> dict[str, Any]:
    """The `saving` of one rule against another and its interval. The first rates are the fit's."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(rates == other_rates, 0, (other_rates - rates) / np.abs(other_rates))
    return {"saving": float(shares[0]), "saving_interval": interval(shares[1:], tail)}
