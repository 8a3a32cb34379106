"""Search each policy class of Celen (2016), then compare the winners on fresh random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pm_baselines.reproduce.celen_sweeps import FIRST, PEAKS
from pm_baselines.systems.cluster.luck import worths_of
from pm_baselines.systems.cluster.plans import ALPHA, Plan, Triggers
from pm_baselines.systems.cluster.rivals import named_plans
from pm_baselines.systems.cluster.rollouts import rollouts
from pm_baselines.systems.cluster.search import Budget, Search
from pm_envs.systems.cluster.tool import ClusterTool, ClusterToolShifts, HiddenClusterTool

TOOLS: dict[int, type[ClusterTool]] = {3: ClusterTool, 4: ClusterToolShifts, 5: HiddenClusterTool}
TEST_SEED = 2016  # A whole number, which no search uses.


@dataclass(frozen=True)
class Difference:
    """A paired t-test of two samples on the same random numbers."""

    mean: float
    stderr: float
    p_value: float
    base: float

    @staticmethod
    def of(samples: np.ndarray, base: np.ndarray) -> "Difference":
        gains = samples - base
        mean, stderr = float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))
        p_value = 2 * special.stdtr(len(gains) - 1, -abs(mean) / stderr) if stderr else float(mean == 0)
        return Difference(mean, stderr, float(p_value), float(base.mean()))

    @property
    def higher(self) -> bool:
        return self.mean > 0 and self.p_value < 0.05

    @property
    def percent(self) -> tuple[float, float]:
        """The gain and its standard error, in per cent."""
        return 100 * self.mean / abs(self.base), 100 * self.stderr / abs(self.base)

    def __str__(self) -> str:
        p_value = "p < 0.0001" if self.p_value < 1e-4 else f"p = {self.p_value:.4f}"
        return f"{self.mean:+.1f} ± {self.stderr:.1f} ({p_value})"


def follows(trend: str, gains: Sequence[Difference]) -> bool:
    """Whether percentage gains move as claimed; a difference counts from two standard errors on."""
    means, errors = np.array([gain.percent for gain in gains]).T
    above = means[:, None] - means > 2 * np.hypot(errors[:, None], errors)
    if trend == FIRST:
        return bool(above[0, 1:].all())
    if trend == PEAKS:
        return bool(above[means.argmax(), [0, -1]].all())
    return bool(above[-1, 0] and not np.triu(above).any())


@dataclass(frozen=True)
class Comparison:
    system: ClusterTool
    plans: dict[str, Triggers]
    outcomes: dict[str, np.ndarray]

    def gain(self, rival: str, own: str | None = None) -> Difference:
        """Of the chapter's own class, unless another is named."""
        own = own or list(self.plans)[-1]
        return Difference.of(self.outcomes[own]["steadied"], self.outcomes[rival]["steadied"])


class Study:
    def __init__(self, budget: Budget, episodes: int) -> None:
        self.budget, self.episodes = budget, episodes
        self.spent = 0
        """Episodes simulated so far."""
        self._done: dict[tuple[ClusterTool, float], Comparison] = {}

    def test(self, system: ClusterTool, *plans: Plan) -> np.ndarray:
        self.spent += len(plans) * self.episodes
        return rollouts(system, plans, self.episodes, TEST_SEED, worths=worths_of(system))

    def compare(self, chapter: int, alpha: float = ALPHA, **parameters: Any) -> Comparison:
        system = TOOLS[chapter].checked(parameters)
        if (system, alpha) not in self._done:
            search = Search(system, self.budget, seed=len(self._done))
            plans = search.classes(replace(named_plans(system)["paper"], alpha=alpha))
            self.spent += search.spent
            outcomes = dict(zip(plans, self.test(system, *plans.values()), strict=True))
            self._done[system, alpha] = Comparison(system, plans, outcomes)
        return self._done[system, alpha]
