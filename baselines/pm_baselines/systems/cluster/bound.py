"""An upper bound on every policy's profit, by a linear programme over expected counts.

Whatever the policy, count the runs of each route step and the PMs in each chamber and condition. Their
expectations balance: a chamber leaves a condition as often as it enters it, but for its first and its last,
and a route step is run as often as the step before it is passed. Profit is linear in them but for the
penalty, which is convex, so Jensen's inequality keeps the bound. Every repair gets its lowest price.

With a mission time, only operations that end by then count, wafers may be left over at any step, no chamber
works for longer than the mission, and all together no longer than `max_wafers` missions.

The bound comes from the dual solution by weak duality, so it holds however accurate the solver was.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pm_baselines.core.interruptible import linprog
from pm_envs.systems.cluster.production import Production
from pm_envs.systems.cluster.state import DAY


class RepairCosts(NamedTuple):
    """The cost of a PM, and that of a repair after failure."""

    pm: float
    cm: float


@dataclass(frozen=True)
class Programme:
    """Maximise `profits @ x` where `matrix @ x = totals` and `0 <= x <= limits`."""

    profits: np.ndarray
    matrix: sparse.csr_array
    totals: np.ndarray
    limits: np.ndarray
    """True of every policy. Only the certificate uses them."""
    rows: list[Hashable]
    """The constraints' names, such as ("condition", chamber, condition) and ("step", step)."""
    columns: list[Hashable]
    """The variables' names, such as ("run", step, chamber, condition) and ("pm", chamber, condition)."""

    def prices(self) -> np.ndarray:
        """Solve the programme and return its dual solution, or zeros if the solver fails."""
        scale = np.abs(self.profits).max() or 1.0
        result = linprog(-self.profits / scale, A_eq=self.matrix, b_eq=self.totals, method="highs")
        return -scale * result.eqlin.marginals if result.success else np.zeros(len(self.totals))

    def losses(self, prices: np.ndarray) -> np.ndarray:
        """Return each variable's reduced cost. None is negative if the prices are feasible."""
        return self.matrix.T @ prices - self.profits

    def bound(self, prices: np.ndarray) -> float:
        """Return an upper bound from any prices, by paying for each dual constraint that they break."""
        return float(self.totals @ prices + np.maximum(-self.losses(prices), 0) @ self.limits)


class _Builder:
    """Collects a programme one variable at a time. A constraint exists once a variable appears in it."""

    def __init__(self) -> None:
        self.totals: dict[Hashable, float] = defaultdict(float)
        self._row_numbers: dict[Hashable, int] = {}
        self._columns: list[Hashable] = []
        self._profits: list[float] = []
        self._limits: list[float] = []
        self._entries: list[tuple[float, int, int]] = []

    def add(self, name: Hashable, terms: dict[Hashable, float], *, limit: float, profit: float = 0) -> None:
        """Add a variable, with its coefficient in each constraint that `terms` names."""
        for row, coefficient in terms.items():
            if coefficient:
                row_number = self._row_numbers.setdefault(row, len(self._row_numbers))
                self._entries.append((coefficient, row_number, len(self._columns)))
        self._columns.append(name)
        self._profits.append(profit)
        self._limits.append(limit)

    def programme(self) -> Programme:
        rows = list(self._row_numbers)
        coefficients, row_numbers, column_numbers = zip(*self._entries, strict=True)
        shape = (len(rows), len(self._columns))
        return Programme(
            profits=np.array(self._profits, float),
            matrix=sparse.csr_array((coefficients, (row_numbers, column_numbers)), shape=shape),
            totals=np.array([self.totals[row] for row in rows], float),
            limits=np.array(self._limits, float),
            rows=rows,
            columns=self._columns,
        )


def lowest_costs(system: Production) -> RepairCosts:
    """Return the least that a PM and a CM can cost at any hour."""
    model = system.model
    if model.cheap_minutes == 0:
        return RepairCosts(model.pm_cost, model.cm_cost)
    if model.cheap_minutes == DAY:
        return RepairCosts(model.cheap_pm_cost, model.cheap_cm_cost)
    return RepairCosts(min(model.pm_cost, model.cheap_pm_cost), min(model.cm_cost, model.cheap_cm_cost))


def mean_costs(system: Production) -> RepairCosts:
    """Return the mean costs of a PM and a CM that begin at a random time of day."""
    model = system.model
    cheap_share = model.cheap_minutes / DAY
    return RepairCosts(
        pm=model.pm_cost + cheap_share * (model.cheap_pm_cost - model.pm_cost),
        cm=model.cm_cost + cheap_share * (model.cheap_cm_cost - model.cm_cost),
    )


def programme(system: Production, costs: RepairCosts) -> Programme:
    """Build the linear programme of a tool whose repairs have these costs at all hours."""
    builder = _Builder()
    _add_chambers(builder, system, costs.pm)
    _add_runs(builder, system, costs.cm)
    _add_products(builder, system)
    if np.isfinite(system.model.mission_time):
        _add_time_limits(builder, system)
    return builder.programme()


def _condition_terms(transitions: np.ndarray, chamber: int, before: int) -> dict[Hashable, float]:
    """For each working condition: how often one operation or PM leaves it, less how often it enters it."""
    enters = transitions[chamber, before, :-1].copy()
    enters[0] += transitions[chamber, before, -1]  # A failed chamber comes back new.
    return {("condition", chamber, after): (after == before) - chance for after, chance in enumerate(enters)}


def _add_chambers(builder: _Builder, system: Production, pm_cost: float) -> None:
    """The PMs, and each chamber's first and last condition."""
    most_pms = system.conditions * (system.operation_count + 1)  # The limit on PMs in a row.
    for chamber, condition in np.ndindex(system.chamber_count, system.conditions - 1):
        terms = _condition_terms(system.model.transitions[-1], chamber, condition)
        builder.add(("pm", chamber, condition), terms, limit=most_pms, profit=-pm_cost)
        builder.add(("ends in", chamber, condition), {("condition", chamber, condition): 1}, limit=1)
    for chamber in range(system.chamber_count):
        builder.totals["condition", chamber, 0] = 1


def _add_runs(builder: _Builder, system: Production, cm_cost: float) -> None:
    """The runs of each route step and, with a mission time, the wafers that are left over before it."""
    model = system.model
    wafers, has_deadline = len(model.sequence) * model.lot_size, np.isfinite(model.mission_time)
    for number, step in enumerate(model.steps):
        transitions, yields = model.transitions[step["operation"]], model.yields[step["operation"]]
        price = step["price"] if step["last"] else 0.0
        passes_to = ("goal", int(step["product"])) if step["last"] else ("step", number + 1)
        for chamber in np.flatnonzero(system.able[step["operation"]]).tolist():
            for condition in range(system.conditions - 1):
                terms = _condition_terms(transitions, chamber, condition)
                if has_deadline:
                    terms["time", chamber] = terms["time"] = step["minutes"]
                terms["step", number] = 1
                terms[passes_to] = -yields[chamber, condition]
                profit = price * yields[chamber, condition] - cm_cost * transitions[chamber, condition, -1]
                builder.add(("run", number, chamber, condition), terms, limit=wafers, profit=profit)
        if has_deadline:
            builder.add(("left over", number), {("step", number): 1}, limit=wafers)


def _add_products(builder: _Builder, system: Production) -> None:
    """The wafers that enter each route, and the good ones short of each goal or beyond it."""
    model = system.model
    wafers = len(model.sequence) * model.lot_size
    for number, product in enumerate(model.products):
        goal_row = ("goal", number)
        builder.add(("short", number), {goal_row: -1}, limit=product["goal"], profit=-product["penalty"])
        builder.add(("spare", number), {goal_row: 1}, limit=wafers)
        builder.totals[goal_row] = -product["goal"]
        builder.totals["step", int(product["first_step"])] = product["lots"] * model.lot_size


def _add_time_limits(builder: _Builder, system: Production) -> None:
    """The working time of the whole tool and of each chamber; what is not used is idle time."""
    model = system.model
    minutes: dict[Hashable, float] = {"time": model.max_wafers * model.mission_time}
    for chamber in range(system.chamber_count):
        minutes["time", chamber] = model.mission_time
    for row, available in minutes.items():
        builder.totals[row] = available
        builder.add(("idle", row), {row: 1}, limit=available)


def upper_bound(system: Production) -> float:
    """Return a proven upper bound on the expected profit of every policy."""
    relaxation = programme(system, lowest_costs(system))
    return relaxation.bound(relaxation.prices())
