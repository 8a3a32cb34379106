"""The mean cycle time of a fixed plan: eq. 1 to 8 of Morrison, Kim and Kalir.

A plan enters only through two sums over its classes: the share of time down, sum E[R] / T, and the
disruption, sum E[R^2] / T, where R is a class's outage and T its cycle. The paper's (1 + C_R^2)(1 - A) m_R
is the second. Cycles lie along the last axis of a plan.
"""

from typing import Any

import numpy as np

from pm_envs.core.durations import Duration
from pm_envs.systems.planning.system import CyclePlanning


def _variability(duration: Duration) -> float:
    """The squared coefficient of variation."""
    return max(duration.moment(2) / duration.moment(1) ** 2 - 1, 0.0)


class Formulas:
    def __init__(self, system: CyclePlanning) -> None:
        self.system = system
        arrivals = system.arrivals
        self.is_mg1 = system.tools == 1 and (arrivals.kind == "exponential" or arrivals.shape == 1)
        self.work_rates = system.pm_means / system.default_cycles
        self.spreads = np.array([1 + _variability(each.pm_time) for each in system.pm_classes])
        self._service = system.service_time.moment(1)
        self._service_variability = _variability(system.service_time)
        self._arrival_variability = _variability(arrivals)
        self.traffic = self._service / (arrivals.moment(1) * system.tools)
        """The loading of tools that are never down."""

    def outages(self, plan: np.ndarray) -> np.ndarray:
        """Each class's mean outage."""
        return self.system.setup_times + self.work_rates * plan

    def downtime(self, plan: np.ndarray) -> Any:
        return (self.outages(plan) / plan).sum(axis=-1)

    def disruption(self, plan: np.ndarray) -> Any:
        return (self.spreads * self.outages(plan) ** 2 / plan).sum(axis=-1)

    def loading(self, plan: np.ndarray) -> Any:
        with np.errstate(divide="ignore"):
            return self.traffic / np.maximum(1 - self.downtime(plan), 0.0)

    def cycle_time(self, plan: np.ndarray) -> Any:
        """Infinite for a plan that overloads the tools."""
        with np.errstate(all="ignore"):
            times = self.cycle_time_from(self.downtime(plan), self.disruption(plan))
        return np.where(self.loading(plan) < 1, times, np.inf)[()]

    def cycle_time_from(self, downtime: Any, disruption: Any) -> Any:
        """Eq. 1 for M/G/1 and else eq. 2, for a stable plan. Complex numbers pass, for derivatives."""
        availability, tools = 1 - downtime, self.system.tools
        loading = self.traffic / availability
        outage_variability = disruption * availability / self._service
        if self.is_mg1:
            wait = (loading * (1 + self._service_variability) + outage_variability) / (2 * (1 - loading))
        else:
            variability = self._arrival_variability + self._service_variability + outage_variability
            wait = variability / 2 * loading ** (np.sqrt(2 * tools + 2) - 1) / (tools * (1 - loading))
        return self._service / availability * (1 + wait)
