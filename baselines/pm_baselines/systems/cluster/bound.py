"""An upper bound on every policy's profit, by a linear programme over expected counts.

Whatever the policy, count the runs of each route step and the PMs in each chamber and condition. Their
expectations balance: a chamber leaves a condition as often as it enters it, but for its first and its last,
and a route step is run as often as the step before it is passed. Profit is linear in them but for the
penalty, which is convex, so Jensen's inequality keeps the bound. Every repair gets its lowest price.

With a mission time, only operations that end by then count, wafers may be left over at any step, no chamber
works for longer than the mission, and all together no longer than `max_wafers` missions.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pm_baselines.core.interruptible import linprog
from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import DAY


@dataclass(frozen=True)
class Programme:
    """Maximise `profits @ x` where `matrix @ x = totals` and `0 <= x <= limits`."""

    profits: np.ndarray
    matrix: sparse.csr_array
    totals: np.ndarray
    limits: np.ndarray
    """True of every policy. Only the certificate uses them."""
    rows: list[Hashable]
    columns: list[Hashable]
    """Names, such as ("run", step, chamber, condition) and ("pm", chamber, condition)."""

    def prices(self) -> np.ndarray:
        """The solver's dual solution."""
        scale = np.abs(self.profits).max() or 1.0
        result = linprog(-self.profits / scale, A_eq=self.matrix, b_eq=self.totals, method="highs")
        return -scale * result.eqlin.marginals if result.success else np.zeros(len(self.totals))

    def losses(self, prices: np.ndarray) -> np.ndarray:
        """Reduced costs; none is negative if the prices are feasible."""
        return self.matrix.T @ prices - self.profits

    def bound(self, prices: np.ndarray) -> float:
        """Weak duality: a bound for any prices, which pays for each dual constraint that they break."""
        return float(self.totals @ prices + np.maximum(-self.losses(prices), 0) @ self.limits)


class _Builder:
    def __init__(self) -> None:
        self.totals: dict[Hashable, float] = defaultdict(float)
        self._rows: dict[Hashable, int] = {}
        self._columns: dict[Hashable, tuple[float, float]] = {}
        self._entries: list[tuple[float, int, int]] = []

    def add(self, name: Hashable, profit: float, limit: float, terms: dict[Hashable, float]) -> None:
        for row, amount in terms.items():
            if amount:
                self._entries.append(
                    (amount, self._rows.setdefault(row, len(self._rows)), len(self._columns))
                )
        self._columns[name] = (profit, limit)

    def programme(self) -> Programme:
        amounts, rows, columns = zip(*self._entries, strict=True)
        matrix = sparse.csr_array((amounts, (rows, columns)), shape=(len(self._rows), len(self._columns)))
        profits, limits = np.array(list(self._columns.values()), float).T
        totals = np.array([self.totals[row] for row in self._rows], float)
        return Programme(profits, matrix, totals, limits, list(self._rows), list(self._columns))


def lowest_costs(system: Production) -> tuple[float, float]:
    """The least that a PM and a CM can cost."""
    m = system.model
    tariffs = [(m.pm_cost, m.cm_cost)] * (m.cheap_minutes < DAY)
    tariffs += [(m.cheap_pm_cost, m.cheap_cm_cost)] * (m.cheap_minutes > 0)
    return min(pm for pm, _ in tariffs), min(cm for _, cm in tariffs)


def mixed_costs(system: Production, cheap_share: float) -> np.ndarray:
    """The mean costs of a PM and a CM, if this share of them is cheap."""
    m = system.model
    regular, cheap = np.array([[m.pm_cost, m.cm_cost], [m.cheap_pm_cost, m.cheap_cm_cost]])
    return regular + cheap_share * (cheap - regular)


def programme(system: Production, pm_cost: float, cm_cost: float) -> Programme:
    m, lp = system.model, _Builder()
    chambers, working = len(system.chambers), system.conditions - 1
    wafers, timed = len(m.sequence) * m.lot_size, bool(np.isfinite(m.mission_time))
    moves = m.moves[..., :-1].copy()
    moves[..., 0] += m.moves[..., -1]  # A failed chamber comes back new.

    def wear(operation: int, c: int, x: int) -> dict[Hashable, float]:
        return {("condition", c, y): (x == y) - moves[operation, c, x, y] for y in range(working)}

    for c, x in np.ndindex(chambers, working):
        lp.add(("pm", c, x), -pm_cost, system.conditions * (system.operation_count + 1), wear(-1, c, x))
        lp.add(("ends in", c, x), 0, 1, {("condition", c, x): 1})
        lp.totals["condition", c, x] = float(x == 0)
    for k, (minutes, price, _, operation, product, last) in enumerate(m.steps.tolist()):
        for c in np.flatnonzero(system.able[operation]).tolist():
            for x in range(working):
                passes = m.yields[operation, c, x]
                terms = wear(operation, c, x) | {("time", c): timed * minutes, "time": timed * minutes}
                terms |= {("step", k): 1, ("goal", product) if last else ("step", k + 1): -passes}
                profit = last * price * passes - cm_cost * m.moves[operation, c, x, -1]
                lp.add(("run", k, c, x), profit, wafers, terms)
        if timed:
            lp.add(("left over", k), 0, wafers, {("step", k): 1})
    for p, (_, penalty, goal, first_step, lots) in enumerate(m.products.tolist()):
        lp.add(("short", p), -penalty, goal, {("goal", p): -1})
        lp.add(("spare", p), 0, wafers, {("goal", p): 1})
        lp.totals["goal", p], lp.totals["step", first_step] = -goal, lots * m.lot_size
    if timed:
        for row, count in [("time", m.max_wafers), *((("time", c), 1) for c in range(chambers))]:
            lp.totals[row] = count * m.mission_time
            lp.add(("idle", row), 0, lp.totals[row], {row: 1})
    return lp.programme()


def upper_bound(system: Production) -> float:
    lp = programme(system, *lowest_costs(system))
    return lp.bound(lp.prices())
