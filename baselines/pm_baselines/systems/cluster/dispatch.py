"""A policy that is steered by the prices of the linear programme.

The programme's reduced costs say what is lost by running a route step in a chamber of some condition, and
by a PM. The policy does what loses least, and may hold a wafer back for a busy chamber that would lose less.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from pm_baselines.systems.cluster.bound import mixed_costs, programme
from pm_envs.systems.cluster.process import Process, Production
from pm_envs.systems.cluster.state import DAY


@dataclass(frozen=True, eq=False)
class Dispatch:
    """All that defines such a policy."""

    losses: np.ndarray
    """(regular or cheap hours, step, chamber, working condition, run now or PM first)"""
    waits: bool
    """Whether a wafer waits for a busy chamber whose loss is lower."""
    stalls: bool
    """Whether, outside the cheap hours, wafers wait whenever they may, so that more is done within them."""
    sequence: np.ndarray
    filter: str = "exact"

    def actions(self, system: Process, seen: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray:
        """What to do with the offered wafers."""
        rows, chambers = np.arange(len(beliefs)), beliefs.shape[1]
        cheap = seen["cheap"][:, 0].astype(int) if "cheap" in seen else np.zeros(len(rows), int)
        losses = self.losses[cheap, seen["step"].argmax(axis=1)]
        run, pm = expected = np.zeros((2, len(rows), chambers))
        for x in range(beliefs.shape[2]):  # In the compiled rule's order, so that ties agree.
            expected += beliefs[:, :, x] * losses[:, :, x].transpose(2, 0, 1)
        idle = seen["run_open"] > 0
        due = (pm < run) & (~idle | (seen["pm_open"] > 0))
        loss = np.where(seen["able"] > 0, np.where(due, pm, run), np.inf)
        now, later = np.where(idle, loss, np.inf), np.where(idle, np.inf, loss).min(axis=1)
        chosen = now.argmin(axis=1)
        waits = (self.waits & (later < now[rows, chosen])) | (self.stalls & (cheap == 0))
        return np.where(
            waits & (seen["wait_open"][:, 0] > 0), 2 * chambers, chosen + chambers * due[rows, chosen]
        )


def _losses(system: Production, markup: float, bias: float) -> np.ndarray:
    """`Dispatch.losses`, from a programme with PM dearer by `markup`, and with `bias` PMs added to each."""
    m = system.model
    costs = mixed_costs(system, m.cheap_minutes / DAY)
    lp = programme(system, markup * costs[0], costs[1])
    runs = np.zeros((len(m.steps), len(system.chambers), system.conditions - 1))
    pms = np.zeros(runs.shape[1:])
    for name, loss in zip(lp.columns, lp.losses(lp.prices()), strict=True):
        if isinstance(name, tuple) and name[0] in ("run", "pm"):
            (runs if name[0] == "run" else pms)[name[1:]] = loss
    extra = (np.array([mixed_costs(system, cheap) for cheap in (0, 1)]) - costs)[:, :, None, None, None]
    runs = runs + extra[:, 1] * m.moves[m.steps["operation"], :, :-1, -1]
    pms = pms + extra[:, 0] + bias * costs[0]
    best = runs.copy()
    for _ in range(system.conditions):
        pm_first = pms + np.einsum("cxy,pkcy->pkcx", m.moves[-1, :, :-1, :-1], best)
        best[..., 1:] = np.minimum(runs, pm_first)[..., 1:]
    # The programme has many ties, which the solver's rounding must not decide.
    unit = 2.0 ** (np.frexp(np.abs(lp.profits).max())[1] - 24)
    return np.ascontiguousarray(np.rint(np.stack([runs, pm_first], axis=-1) / unit) * unit)


def dispatch_plans(system: Production) -> list[Dispatch]:
    """A few variants, for simulation to choose from: the programme is too hopeful about worn chambers."""
    tables = [_losses(system, markup, bias) for markup in (0.8, 1, 1.25) for bias in (-0.05, 0)]
    stalling = (False, True) if 0 < system.model.cheap_minutes < DAY else (False,)
    variants = itertools.product(tables, (False, True), stalling)
    return [Dispatch(losses, waits, stalls, system.model.sequence) for losses, waits, stalls in variants]
