"""The baseline of the buffer systems, with the control-limit algorithm of Kyriakidis and Dimitrakos (2006).

That algorithm (section 4.1) is policy iteration among control-limit policies. It values a policy on the
*embedded* states, the working states at or below the limits, and then moves each limit for as long as that
improves on those values. It stops when it meets limits that it has tried. Under the paper's conditions these
are optimal. Its result is certified as any other solver's is, so elsewhere the bounds show a miss.
"""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Solution
from pm_baselines.mdp import chains
from pm_baselines.mdp.average import tie_tolerance
from pm_baselines.mdp.bellman import q_values
from pm_baselines.systems.finite.baseline import METHODS, FiniteBaseline, check_iterations
from pm_baselines.systems.finite.limits import TheoremCondition, limits_of_actions, never_falls
from pm_envs.core.parameters import unknown
from pm_envs.systems.buffer import PM, RUN, Buffer


@dataclass(frozen=True, kw_only=True)
class ControlLimitSolution(Solution):
    """A solution by the method `control_limit`."""

    sequence: tuple[tuple[np.ndarray, float], ...]
    """The limits that the algorithm tried, in order, each with its value."""


class BufferBaseline(FiniteBaseline[Buffer]):
    """The baseline of Buffer-v0 and its variants."""

    def solve(
        self,
        method: str | None = None,
        max_iterations: int | None = None,
        start_limits: ArrayLike | None = None,
    ) -> Solution:
        """Find an optimal policy, and prove bounds on the optimum.

        Args:
            method: One of the methods of `FiniteBaseline.solve`, or `control_limit` for the paper's own.
            max_iterations: Stop after so many iterations. The bounds show if that was too early.
            start_limits: The limits from which `control_limit` starts. By default it starts with no PM.

        Returns:
            The solution. With `control_limit` it is a `ControlLimitSolution`.

        Raises:
            ValueError: If an option is wrong, or `control_limit` meets an age axis or partial repair.
        """
        if method == "control_limit":
            check_iterations(max_iterations)
            return self._control_limit_algorithm(start_limits, max_iterations)
        if method not in (None, *METHODS):
            raise unknown("method", method, [*METHODS, "control_limit"])
        if start_limits is not None:
            raise ValueError(f"start_limits: needs the method 'control_limit', got {method!r}")
        return super().solve(method, max_iterations)

    def policies(self) -> dict[str, Policy]:
        """Add the rival `control_limit`, the result of the paper's algorithm, where that applies."""
        rivals = super().policies()
        if not self._algorithm_applies:
            return rivals
        try:
            return rivals | {"control_limit": self.solve("control_limit").policy}
        except chains.IllConditioned:
            return rivals

    def theorem_conditions(self) -> list[TheoremCondition]:
        """Return those of the paper's Conditions 1 to 7 that parameters can break."""
        system = self.system

        def by_age(cost: np.ndarray, ndim: int) -> np.ndarray:
            return np.array(cost, ndmin=ndim).take(range(system.ages), axis=0, mode="clip")

        operating, full_buffer = by_age(system.operating_cost, 2), by_age(system.full_buffer_cost, 2)
        pm, cm = by_age(system.pm_cost, 1), by_age(system.cm_cost, 1)
        # tails[age, i, k] is the chance of moving from working condition i to one of the k + 1 worst.
        tails = np.array(system.transitions, ndmin=3)[:, :-1, ::-1].cumsum(axis=2)
        return [
            TheoremCondition(
                never_falls(operating) and never_falls(full_buffer),
                "operating costs fall with the condition (Condition 1)",
            ),
            TheoremCondition(
                (full_buffer <= operating).all(), "full_buffer_cost exceeds operating_cost (Condition 2)"
            ),
            TheoremCondition(
                (system.pm_success > system.cm_success).all(),
                "pm_success is not above cm_success (Condition 3)",
            ),
            TheoremCondition((pm <= cm).all(), "pm_cost exceeds cm_cost (Condition 4)"),
            TheoremCondition(
                all(never_falls(cost, axis=0) for cost in (operating, full_buffer, pm, cm)),
                "a cost falls with age (Condition 5)",
            ),
            TheoremCondition(
                never_falls(tails, axis=0) and never_falls(tails, axis=1),
                "wear slows with the condition or with age (Condition 7)",
            ),
            TheoremCondition(np.ptp(system.pm_success) == 0, "it is not proven for a pm_success that varies"),
            TheoremCondition(not system.partial_repair, "it is not proven for partial repair"),
        ]

    @property
    def _algorithm_applies(self) -> bool:
        return self.system.ages == 1 and not self.system.partial_repair

    def _control_limit_algorithm(
        self, start_limits: ArrayLike | None, max_iterations: int | None
    ) -> ControlLimitSolution:
        if not self._algorithm_applies:
            raise ValueError("method: 'control_limit' needs a model with no age axis and no partial_repair")
        table = self.system.table
        start_policy = self.control_limit_policy(np.inf if start_limits is None else start_limits)
        limits = limits_of_actions(self.system, start_policy.choices)
        assert limits is not None, "the policy was built from limits"
        sequence: list[tuple[np.ndarray, float]] = []
        while True:
            actions = self.control_limit_policy(limits).choices
            gain, bias = _embedded_values(self.system, actions, limits)
            sequence.append((limits, float(gain[table.start])))
            limits = _improved_limits(self.system, limits, gain, bias)
            already_tried = any(np.array_equal(limits, earlier) for earlier, _ in sequence)
            if already_tried or len(sequence) == max_iterations:
                solution = self.certify(actions, bias, "control_limit")
                return ControlLimitSolution(**vars(solution), sequence=tuple(sequence))


def _embedded_values(
    system: Buffer, actions: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain and the relative values, solved on the embedded states (equations 6 and 7)."""
    working = system.phases()[0]
    matrix, rewards = chains.chain(system.table, actions)
    inside = working.states[working["condition"] <= limits]
    outside = np.setdiff1d(np.arange(len(rewards)), inside)

    # From each state outside: where the embedded states are entered, and the reward and time until then.
    # A repair always comes first, so they are entered in condition 0, at one of the buffer's levels.
    sum_until_entry = chains.factorise(chains.identity_minus(matrix)[outside][:, outside])
    new_machine = inside[: system.capacity + 1]
    entry = sparse.csr_array(sum_until_entry(matrix[outside][:, new_machine].toarray()).clip(0))
    entry.resize(len(outside), len(inside))
    reward_outside, time_outside = sum_until_entry(rewards[outside]), sum_until_entry(np.ones(len(outside)))

    # The semi-Markov chain that jumps from one embedded state to the next.
    exits = matrix[inside][:, outside]
    jumps = matrix[inside][:, inside] + exits @ entry
    jump_reward = rewards[inside] + exits @ reward_outside
    jump_time = 1 + exits @ time_outside

    # Slowing each row by its time turns the semi-Markov equations into those of an ordinary chain.
    slowed = sparse.diags_array(1 / jump_time) @ jumps + sparse.diags_array(1 - 1 / jump_time)
    gain, bias = np.empty(len(rewards)), np.empty(len(rewards))
    gain[inside], bias[inside] = chains.AverageEquations(slowed.tocsr()).gain_and_bias(
        jump_reward / jump_time
    )
    gain[outside] = entry @ gain[inside]
    bias[outside] = reward_outside - gain[outside] * time_outside + entry @ bias[inside]
    return gain, bias


def _improved_limits(system: Buffer, limits: np.ndarray, gain: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Step 3: move each limit down while PM is better, or else up while running is better."""
    states = system.phases()[0].states
    to_beat = (gain + bias)[states] + 10 * tie_tolerance(gain, bias)
    is_better = q_values(system.table, bias)[states] > to_beat[..., None]  # (condition, level, action)
    improved = limits.copy()
    for level, limit in enumerate(limits):
        steps_down = _count_leading(is_better[:limit, level, PM][::-1])
        if steps_down:
            improved[level] -= steps_down
        else:
            improved[level] += _count_leading(is_better[limit:, level, RUN])
    return improved


def _count_leading(flags: np.ndarray) -> int:
    """Count the true flags before the first false one."""
    return len(list(takewhile(bool, flags)))
