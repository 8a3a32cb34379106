"""Solving and exact scoring for any finite system."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pm_baselines.core.baseline import Baseline, Window
from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.mdp import average, certificates, chains
from pm_baselines.scoring.simulation import simulate
from pm_baselines.systems.finite.policies import TablePolicy, control_limits, limit_actions, tabulate
from pm_envs.core.finite import FiniteSystem
from pm_envs.core.parameters import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("policy_iteration", "value_iteration", "lp")

F = TypeVar("F", bound=FiniteSystem)


class FiniteBaseline(Baseline[F]):
    episodes = 200

    def solve(self, method: str | None = None, max_iterations: int | None = None) -> Solution:
        """Solve by one of `METHODS`. If `max_iterations` stops it early, the bounds show that.

        The default is policy iteration, and value iteration too if that leaves the optimum unproven.
        """
        if method is None:
            first = self.solve("policy_iteration", max_iterations)
            if first.kind == "exact" or max_iterations or self.system.criterion != "average":
                return first
            return min(first, self.solve("value_iteration"), key=lambda found: found.upper - found.lower)
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        check_iterations(max_iterations)
        limit = () if max_iterations is None else (max_iterations,)
        if self.system.criterion == "average":
            actions, values = getattr(average, method)(self.system.table, *limit)
        else:
            from pm_baselines.mdp import discounted  # Only this criterion needs Numba.

            actions, values = getattr(discounted, method)(self.system.table, self.system.gamma, *limit)
        return self.certified(actions, values, method)

    def certified(self, actions: np.ndarray, values: np.ndarray, method: str) -> Solution:
        """Evaluate a solver's policy anew, and prove bounds without trusting the solver's values."""
        system, table = self.system, self.system.table
        if system.criterion == "average":
            value, candidates = self.value(actions), [values]
            with suppress(chains.IllConditioned):
                candidates.append(chains.gain_and_bias(*chains.chain(table, actions))[1])
            bounds = [certificates.average(table, actions, bias) for bias in candidates]
        else:
            from pm_baselines.mdp import discounted

            values = discounted.evaluate(table, system.gamma, actions, values)
            value = float(values[table.start])
            bounds = [certificates.discounted(table, system.gamma, actions, values)]
        lowers, uppers, allowances = np.transpose(bounds) / system.step_length
        unmet = [breach for breach, holds in self.conditions().items() if not holds]
        solution = Solution(
            policy=TablePolicy(system, actions),
            value=value,
            lower=float(lowers.max()),
            upper=float(uppers.min()),
            # An allowance that is large beside the rewards proves nothing, not even a 0.
            rounding=float(
                min(4 * allowances.min(), 1e-9 * np.abs(table.payoffs).max() / system.step_length)
            ),
            method=method,
            control_limits=control_limits(system, actions),
            notes=(f"The control-limit theorem does not apply: {'; '.join(unmet)}.",) if unmet else (),
            warnings=self.doubts(actions),
        )
        unproven = "The bounds are too far apart to prove this policy optimal; gaps include their slack."
        return solution if solution.kind == "exact" else replace(solution, notes=(*solution.notes, unproven))

    def conditions(self) -> dict[str, Any]:
        """Whether each condition of the control-limit theorem holds, under the words for its breach."""
        return {}

    def doubts(self, actions: np.ndarray) -> tuple[str, ...]:
        """Warnings about a solved policy."""
        return ()

    def values(self, policy: np.ndarray) -> np.ndarray:
        """The criterion from each state, for actions or their probabilities by state."""
        return self._of_chain(*chains.chain(self.system.table, policy))

    def value(self, policy: np.ndarray) -> float:
        """The criterion from the start. States that the policy never visits are left out of the system."""
        start = self.system.table.start
        matrix, rewards = chains.chain(self.system.table, policy)
        visited = chains.reachable(matrix, start)
        return float(self._of_chain(matrix[visited][:, visited], rewards[visited])[visited[:start].sum()])

    def _of_chain(self, matrix: Any, rewards: np.ndarray) -> np.ndarray:
        if self.system.criterion == "average":
            return chains.gains(matrix, rewards) / self.system.step_length
        return chains.discounted_values(matrix, rewards, self.system.gamma)

    @property
    def scores_exactly(self) -> bool:
        return True

    def quick_estimate(self, policy: Policy, seed: int) -> Estimate:
        """A recurrent network's time goes by the step, so its runs are cut short rather than made few."""
        window = Window(settling=200, counted=2000) if self.system.criterion == "average" else self.window
        return Estimate.of_samples(simulate(self.system, policy, self.episodes, seed, window))

    def exact_estimate(self, policy: Policy) -> Estimate | None:
        choices = tabulate(self.system, policy)
        if choices is None:
            return None
        table = self.system.table
        details = {}
        if choices.ndim == 1:
            visited = chains.reachable(chains.chain(table, choices)[0], table.start)
            details["control_limit_form"] = (
                "yes"
                if control_limits(self.system, choices) is not None
                else "in the states that it visits"
                if control_limits(self.system, choices, visited) is not None
                else "no"
            )
        return Estimate(value=self.value(choices), exact=True, details=details)

    def running(self) -> np.ndarray:
        """What rule-based policies do, in each state, when they do no PM."""
        return np.zeros(len(self.system.table.rewards), int)

    def with_limits(self, limits: Any) -> TablePolicy:
        return TablePolicy(self.system, limit_actions(self.system, limits, self.running()))

    def naive_policy(self) -> Policy:
        return self.with_limits(np.inf)

    def policies(self) -> dict[str, Policy]:
        """Run to failure, and the best single control limit, which ignores all but the wear."""
        levels = len(self.system.phases()[0].fields[self.system.wear])
        running = self.running()

        def earns(limit: int) -> float:
            return self.value(limit_actions(self.system, limit, running))

        fixed = self.with_limits(_best_integer(earns, 0, levels))
        return {"run_to_failure": self.naive_policy(), f"fixed_{self.system.wear}": fixed}

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        from pm_baselines.systems.finite.picture import draw_policies

        draw_policies(figure, self.system, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """One row for each stretch of wear over which the action stays the same."""
        system, working = self.system, self.system.phases()[0]
        choices = tabulate(system, solution.policy)
        assert choices is not None
        others = {name: values for name, values in working.fields.items() if name != system.wear}
        lines = np.moveaxis(choices[working.states], list(working.fields).index(system.wear), -1)
        names, rows = system.action_names(), []
        for place in np.ndindex(lines.shape[:-1]):
            state = {name: values[k] for (name, values), k in zip(others.items(), place, strict=True)}
            firsts = np.flatnonzero(np.diff(lines[place], prepend=-1)).tolist()
            for first, end in zip(firsts, [*firsts[1:], lines.shape[-1]], strict=True):
                stretch: dict[str, Any] = {f"{system.wear} from": first, f"{system.wear} to": end - 1}
                if time_step := getattr(
                    system, "time_step", None
                ):  # Ages count steps, and people count time.
                    stretch["from time"] = round(first * time_step, 10)
                rows.append({**state, **stretch, "action": names[lines[place][first]]})
        return rows


def check_iterations(limit: Any) -> None:
    if limit is not None and not (isinstance(limit, Integral) and int(limit) > 0):
        raise ValueError(f"max_iterations: must be a whole number above 0, got {limit!r}")


def rising(values: np.ndarray, axis: int = -1) -> bool:
    """Whether the values never fall along the axis, rounding aside."""
    return values.ndim == 0 or bool((np.diff(values, axis=axis) >= -1e-12).all())


def _best_integer(score: Callable[[int], float], low: int, high: int) -> int:
    """The best from low to high: of all if there are up to 65, else of ever finer grids around the best."""
    # A heavy-tailed lifetime has very many ages, and its best limit among the first few.
    points = np.append(np.linspace(low, high, 65), low - 1 + np.geomspace(1, high - low + 1, 33))
    grid = np.unique(points.round().astype(int)).tolist()
    best = int(np.argmax([score(point) for point in grid]))
    if len(grid) == high - low + 1:
        return grid[best]
    return _best_integer(score, grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])


def control_limit_policy(env: Any, limits: Any) -> Policy:
    """The policy that does PM once the wear reaches its limit: one number, or shaped as `control_limits`."""
    baseline = baseline_of(env)
    if not isinstance(baseline, FiniteBaseline):
        raise ValueError(f"env: control limits need a finite system, got {type(baseline.system).__name__}")
    return baseline.with_limits(limits)
