"""The buffer system's conditions, and the control-limit algorithm of Kyriakidis and Dimitrakos (2006)."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Solution
from pm_baselines.mdp.average import tie_tolerance
from pm_baselines.mdp.chains import IllConditioned, chain, gain_and_bias, leaving, q_values
from pm_baselines.systems.finite.baseline import METHODS, FiniteBaseline, check_iterations, rising
from pm_baselines.systems.finite.policies import control_limits, limit_actions
from pm_envs.core.parameters import unknown
from pm_envs.systems.buffer import PM, RUN, Buffer


@dataclass(frozen=True, kw_only=True)
class ControlLimitSolution(Solution):
    sequence: tuple[tuple[np.ndarray, float], ...]
    """The limits that the algorithm tried, in order, each with its value."""


class BufferBaseline(FiniteBaseline[Buffer]):
    def solve(
        self, method: str | None = None, max_iterations: int | None = None, start_limits: Any = None
    ) -> Solution:
        """Also takes the method `control_limit`, which starts from `start_limits` or from never doing PM."""
        if method == "control_limit":
            check_iterations(max_iterations)
            return self._improve_limits(start_limits, max_iterations)
        if method not in (None, *METHODS):
            raise unknown("method", method, [*METHODS, "control_limit"])
        if start_limits is not None:
            raise ValueError(f"start_limits: needs the method 'control_limit', got {method!r}")
        return super().solve(method, max_iterations)

    def policies(self) -> dict[str, Policy]:
        if self.system.ages > 1 or self.system.partial_repair:
            return super().policies()
        try:
            return super().policies() | {"control_limit": self.solve("control_limit").policy}
        except IllConditioned:
            return super().policies()

    def conditions(self) -> dict[str, Any]:
        system = self.system
        costs = [np.atleast_2d(cost) for cost in (system.operating_cost, system.full_buffer_cost)]
        repairs = [np.atleast_1d(cost) for cost in (system.pm_cost, system.cm_cost)]
        slow, full, pm, cm = (cost.take(range(system.ages), axis=0, mode="clip") for cost in costs + repairs)
        # tails[age, i, k] is the chance of moving from working condition i to k or worse.
        tails = np.array(system.transitions, ndmin=3)[:, :-1, ::-1].cumsum(axis=2)
        return {
            "operating costs fall with the condition (Condition 1)": rising(slow) and rising(full),
            "full_buffer_cost exceeds operating_cost (Condition 2)": (full <= slow).all(),
            "pm_success is not above cm_success (Condition 3)": (system.pm_success > system.cm_success).all(),
            "pm_cost exceeds cm_cost (Condition 4)": (pm <= cm).all(),
            "a cost falls with age (Condition 5)": all(rising(cost, 0) for cost in (slow, full, pm, cm)),
            "wear slows with the condition or with age (Condition 7)": rising(tails, 0) and rising(tails, 1),
            "it is not proven for a pm_success that varies": np.ptp(system.pm_success) == 0,
            "it is not proven for partial repair": not system.partial_repair,
        }

    def _improve_limits(self, start: Any, max_iterations: int | None) -> ControlLimitSolution:
        """Section 4.1: policy iteration that moves only control limits."""
        system, working = self.system, self.system.phases()[0]
        if system.ages > 1 or system.partial_repair:
            raise ValueError("method: 'control_limit' needs a model with no age axis and no partial_repair")
        limits: Any = system.conditions if start is None else start
        limits = control_limits(system, limit_actions(system, limits, self.running()))
        sequence: list[tuple[np.ndarray, float]] = []
        while True:
            actions = limit_actions(system, limits, self.running())
            gain, bias = self._embedded_values(actions, limits)
            sequence.append((limits, float(gain[system.table.start])))
            q = q_values(system.table, bias)[working.states]
            better = q > (gain + bias)[working.states][..., None] + 10 * tie_tolerance(gain, bias)
            limits = np.array([_moved(limit, better[:, level]) for level, limit in enumerate(limits)])
            if len(sequence) == max_iterations or any(np.array_equal(limits, old) for old, _ in sequence):
                solution = self.certified(actions, bias, "control_limit")
                return ControlLimitSolution(**vars(solution), sequence=tuple(sequence))

    def _embedded_values(self, actions: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gain and relative values, solved on the states at or below the limits (equations 6 and 7)."""
        working = self.system.phases()[0]
        matrix, rewards = chain(self.system.table, actions)
        inside = working.states[working["condition"] <= limits]
        outside = np.setdiff1d(np.arange(len(rewards)), inside)
        solve = splu(leaving(matrix)[outside][:, outside].tocsc()).solve
        # From outside, a repair always comes first, so the embedded set is entered in condition 0.
        new = slice(0, len(limits))
        entry = sparse.csr_array(solve(matrix[outside][:, inside[new]].toarray()).clip(0))
        entry.resize(len(outside), len(inside))
        reward_out, time_out = solve(rewards[outside]), solve(np.ones(len(outside)))
        exits = matrix[inside][:, outside]
        jumps = matrix[inside][:, inside] + exits @ entry
        reward, time = rewards[inside] + exits @ reward_out, 1 + exits @ time_out
        # Slowing each row by its time turns the semi-Markov equations into those of an ordinary chain.
        slowed = sparse.diags_array(1 / time) @ jumps + sparse.diags_array(1 - 1 / time)
        gain, bias = np.empty(len(rewards)), np.empty(len(rewards))
        gain[inside], bias[inside] = gain_and_bias(slowed.tocsr(), reward / time)
        gain[outside] = entry @ gain[inside]
        bias[outside] = reward_out - gain[outside] * time_out + entry @ bias[inside]
        return gain, bias


def _moved(limit: int, better: np.ndarray) -> int:
    """Step 3: down through the conditions where PM is better, else up through those where running is."""
    down = len(list(takewhile(bool, better[:limit, PM][::-1])))
    return limit - down if down else limit + len(list(takewhile(bool, better[limit:, RUN])))
