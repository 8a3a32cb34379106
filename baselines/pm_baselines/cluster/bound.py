"""An upper bound on every policy's profit, by a linear programme over expected counts.

Whatever the policy, count the runs of each route step and the PMs in each chamber and condition, taking each
outcome as known from the start of its activity. Their expectations balance: a chamber leaves a condition as
often as it enters it, and a route step is run as often as the step before it is passed. Profit is linear in
them but for the penalty, which is convex, so Jensen's inequality keeps the bound. Repairs get their lowest price.

Where the lots come in a fixed order, the counts can be kept apart by phase, from the entry of one lot's first
wafer to that of the next. Fewer than `max_wafers` wafers pass from a phase to the next, so a chamber can no
longer mix all products at will, and the bound is tighter.

With a mission time, only operations that end by then count, wafers may be left over at any step, and no
chamber works for longer than the mission.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pm_envs.systems.cluster.process import Production
from pm_envs.systems.cluster.state import DAY

MAX_PHASED = 20_000  # Variables past which the phases are not worth the time.


@dataclass(frozen=True)
class Programme:
    """Maximise `profits @ x` where `matrix @ x = totals` and `0 <= x <= limits`."""

    profits: np.ndarray
    matrix: sparse.csr_array
    totals: np.ndarray
    limits: np.ndarray
    rows: dict[Hashable, int]

    def prices(self) -> np.ndarray:
        """The solver's dual solution."""
        scale = np.abs(self.profits).max() or 1.0
        result = linprog(-self.profits / scale, A_eq=self.matrix, b_eq=self.totals, method="highs")
        return -scale * result.eqlin.marginals if result.success else np.zeros(len(self.totals))

    def bound(self, prices: np.ndarray) -> float:
        """Weak duality: a bound for any prices, which pays for each dual constraint that they break."""
        excess = np.maximum(self.profits - self.matrix.T @ prices, 0)
        return float(self.totals @ prices + excess @ self.limits)


class _Builder:
    def __init__(self) -> None:
        self.rows: dict[Hashable, int] = {}
        self.totals: dict[Hashable, float] = defaultdict(float)
        self.columns: list[tuple[float, float]] = []
        self.entries: list[tuple[int, int, float]] = []

    def add(self, profit: float, limit: float, *terms: tuple[Hashable, float]) -> None:
        for row, amount in terms:
            if amount:
                self.entries.append((self.rows.setdefault(row, len(self.rows)), len(self.columns), amount))
        self.columns.append((profit, limit))

    def programme(self) -> Programme:
        rows, columns, amounts = zip(*self.entries, strict=True)
        matrix = sparse.csr_array((amounts, (rows, columns)), shape=(len(self.rows), len(self.columns)))
        profits, limits = np.array(self.columns, float).T
        return Programme(
            profits, matrix, np.array([self.totals[row] for row in self.rows]), limits, self.rows
        )


def lowest_costs(system: Production) -> tuple[float, float]:
    """The least that a PM and a CM can cost."""
    m = system.model
    tariffs = [(m.pm_cost, m.cm_cost)] * (m.cheap_minutes < DAY)
    tariffs += [(m.cheap_pm_cost, m.cheap_cm_cost)] * (m.cheap_minutes > 0)
    return min(pm for pm, _ in tariffs), min(cm for _, cm in tariffs)


def programme(
    system: Production, phased: bool = False, costs: tuple[float, float] | None = None
) -> Programme:
    """The linear programme. Its rows are named ("chamber", phase, chamber, condition), ("step", phase, step)..."""
    m, lp = system.model, _Builder()
    pm_cost, cm_cost = costs or lowest_costs(system)
    chambers, working = len(system.chambers), range(system.conditions - 1)
    wafers, timed = len(m.sequence) * m.lot_size, bool(np.isfinite(m.mission_time))
    most_pms = system.conditions * (system.operation_count + 1)
    moves = m.moves[..., :-1].copy()
    moves[..., 0] += m.moves[..., -1]  # A failed chamber comes back new.
    phases = len(m.sequence) if phased else 1
    for lot, product in enumerate(m.sequence.tolist()):
        lp.totals["step", lot if phased else 0, int(m.products["first_step"][product])] += m.lot_size

    def chamber_flow(t: int, operation: int, c: int, x: int) -> list[tuple[Hashable, float]]:
        return [(("chamber", t, c, y), (x == y) - moves[operation, c, x, y]) for y in working]

    for t in range(phases):
        more = t + 1 < phases
        for c, x in np.ndindex(chambers, len(working)):
            lp.add(-pm_cost, most_pms, *chamber_flow(t, -1, c, x))
            lp.add(0, 1, (("chamber", t, c, x), 1), (("chamber", t + 1, c, x), -more))
        for k, (minutes, price, _, operation, product, last) in enumerate(m.steps.tolist()):
            for c in np.flatnonzero(system.able[operation]).tolist():
                for x in working:
                    passes = m.yields[operation, c, x]
                    profit = last * price * passes - cm_cost * m.moves[operation, c, x, -1]
                    onward = ("goal", product) if last else ("step", t, k + 1)
                    flows = [(("step", t, k), 1), (onward, -passes), (("time", c), timed * minutes)]
                    lp.add(
                        profit,
                        wafers,
                        *flows,
                        (("time",), timed * minutes),
                        *chamber_flow(t, operation, c, x),
                    )
            if more:
                lp.add(0, wafers, (("step", t, k), 1), (("step", t + 1, k), -1), (("carried", t), 1))
            if timed:
                lp.add(0, wafers, (("step", t, k), 1))
        if more:
            lp.add(0, m.max_wafers, (("carried", t), 1))
            lp.totals["carried", t] = m.max_wafers - 1
    for p, (_, penalty, goal, *_) in enumerate(m.products.tolist()):
        lp.add(-penalty, goal, (("goal", p), -1))
        lp.add(0, wafers, (("goal", p), 1))
        lp.totals["goal", p] = -goal
    for c in range(chambers):
        lp.totals["chamber", 0, c, 0] = 1
    if timed:
        for row, count in [(("time",), m.max_wafers), *((("time", c), 1) for c in range(chambers))]:
            lp.totals[row] = count * m.mission_time
            lp.add(0, lp.totals[row], (row, 1))
    return lp.programme()


def upper_bounds(system: Production) -> tuple[float, float]:
    """The bound with all lots pooled, and the tightest that is known."""
    lp = programme(system)
    pooled = lp.bound(lp.prices())
    if system.model.orders_lots or len(lp.profits) * len(system.lots) > MAX_PHASED:
        return pooled, pooled
    lp = programme(system, phased=True)
    return pooled, min(pooled, lp.bound(lp.prices()))
