"""The baseline of Fleet-v0."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline, Window
from pm_baselines.core.policy import BatchPolicy, Policy
from pm_baselines.core.results import CERTIFIED, Estimate, Solution
from pm_baselines.mdp.chains import IllConditioned
from pm_baselines.systems.finite.window import MAX_STEPS
from pm_baselines.systems.fleet import certificate, policies
from pm_baselines.systems.fleet.bound import CrewPriceBound, crew_price_bound
from pm_baselines.systems.fleet.chain import Chain
from pm_baselines.systems.fleet.indices import PricedMachine
from pm_baselines.systems.fleet.joint import JointStates
from pm_baselines.systems.fleet.picture import draw_policies
from pm_baselines.systems.fleet.scoring import FIRST_BLOCKS, Simulator, tabulate
from pm_baselines.systems.fleet.solver import policy_iteration
from pm_envs.core.parameters import Notice
from pm_envs.core.wording import first_few
from pm_envs.systems.fleet.system import Fleet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MACHINES_SIDE_BY_SIDE, FEWEST_EPISODES, MOST_EPISODES = 2000, 20, 200  # Of a simulated score.
QUICK_SHARE = 4
SHORTEST_BLOCK, LIVES_IN_A_BLOCK = 500, 5
RACE_SEED = (0, 13)  # No score uses this one.
_CHEAP_DOWNTIME = "downtime is cheaper than repairs, or than a crew's time. Check downtime_cost and crews."


def abandonment(solution: Solution) -> str | None:
    """The warning of a fleet's solution that it pays to abandon machines, if it has one."""
    return next((warning for warning in solution.warnings if warning.endswith(_CHEAP_DOWNTIME)), None)


class FleetBaseline(Baseline[Fleet]):
    """The solver, the rules and the pictures of a fleet."""

    episodes = MOST_EPISODES
    needs_batches = True

    @cached_property
    def joint(self) -> JointStates:
        """The states of the whole fleet, which are listed only if they are few enough."""
        return JointStates(self.system)

    @cached_property
    def priced_machines(self) -> list[PricedMachine]:
        """What is best for each machine alone at each price of a crew, with its indices."""
        keys = [machine.model_dump_json(exclude={"name"}) for machine in self.system.machines]
        distinct = dict(zip(keys, self.system.machines, strict=True))
        priced = {key: PricedMachine(machine) for key, machine in distinct.items()}
        return [priced[key] for key in keys]

    @cached_property
    def bound(self) -> CrewPriceBound:
        """The crew-price bound."""
        return crew_price_bound(self.joint, self.priced_machines)

    @cached_property
    def rules(self) -> dict[str, policies.PriorityRule]:
        """The three rules by name."""
        return {
            "run_to_failure": policies.run_to_failure(self.system),
            "own_limits": policies.own_limits(self.system),
            "whittle": policies.whittle(self.system, self.priced_machines),
        }

    def policies(self) -> dict[str, Policy]:
        """Return `run_to_failure`, `own_limits` and `whittle`. Warn if a machine has no index."""
        for message in self._warnings_of_indices():
            warnings.warn(message, Notice, stacklevel=3)
        return dict(self.rules)

    def naive_policy(self) -> Policy:
        """Return `run_to_failure`, which needs no index."""
        return policies.run_to_failure(self.system)

    # Solving.

    def solve(self) -> Solution:
        """Find and prove the optimum. Of a fleet too large for that, give the bound and the best rule.

        Raises:
            ValueError: If the fleet is too large for the optimum, and too slow for a simulation.
        """
        solution = self._best_rule() if self.joint.excess else self._optimum()
        return replace(solution, warnings=(*solution.warnings, *self._warnings_of_indices()))

    def _optimum(self) -> Solution:
        fleet, joint = self.system, self.joint
        guess = joint.summed(
            own[kept] for own, kept in zip(self.bound.relative_costs, joint.kept, strict=True)
        )
        served, relative_costs = policy_iteration(joint, guess)
        machines = list(map(certificate.Alone.of, fleet.machines, joint.kept))
        least, most, allowance = certificate.joint_bounds(machines, fleet.crews, served, relative_costs)
        least = max(least, self.bound.cost)
        solution = Solution(
            policy=policies.JointTable(joint, served),
            value=-(least + most) / 2,
            lower=-most,
            upper=-least,
            rounding=min(4 * allowance, CERTIFIED * joint.least_amount),
            method=f"policy iteration on {joint.count:,} joint states",
            notes=(
                f"The crew-price bound on the cost is {self.bound.cost:.10g}.",
                "The indices give the rule whittle. The optimal policy depends on all machines at once.",
            ),
        )
        chain = Chain(joint, served)
        if solution.kind == "exact":
            names = self._in_words(chain.abandoned())
            abandons = f"The optimal policy abandons {names}: {_CHEAP_DOWNTIME}"
            return replace(solution, warnings=(abandons,) if names else ())
        value, note = solution.lower, "value is the least that the policy is proven to earn."
        with suppress(IllConditioned):
            value, note = -chain.long_run_cost(), "Gaps include their slack."
        doubt = (
            "The bounds are too far apart to prove this policy optimal: the fleet is very slow to forget its "
            "state, or its costs differ by many digits."
        )
        return replace(solution, value=value, notes=(*solution.notes, f"{doubt} {note}"))

    def _best_rule(self) -> Solution:
        def rough_value(name: str) -> float:
            return self._simulator.rough_estimate(self.rules[name], self._quick_episodes, RACE_SEED).value

        name = max(reversed(self.rules), key=rough_value)  # Of equals, whittle comes first.
        earned, upper = self.simulated_estimate(self.rules[name], None, seed=0), -self.bound.cost
        names = self._in_words(self.bound.abandons)
        return Solution.of_simulation(
            replace(earned, value=min(earned.value, upper)),
            upper=upper,
            policy=self.rules[name],
            method=f"the rule {name}, and the crew-price bound at a price of {self.bound.price:.6g}",
            notes=(
                f"The fleet has {self.joint.excess}, so it is not solved exactly.",
                "value is simulated, and lower is its 99.9% lower confidence limit; upper is proven",
            ),
            warnings=(f"By the crew-price bound it pays to abandon {names}: {_CHEAP_DOWNTIME}",)
            if names
            else (),
        )

    def _warnings_of_indices(self) -> tuple[str, ...]:
        names = self._in_words([any(machine.lacks_index) for machine in self.priced_machines])
        message = (
            f"Not indexable: {names}. Where a state has no index, whittle takes the highest price at which "
            "the machine would have a crew."
        )
        return (message,) if names else ()

    def _in_words(self, is_meant: list[bool]) -> str:
        """The names of some machines, for a message."""
        return first_few([repr(name) for name in compress(self.system.names, is_meant)])

    # Scoring.

    @property
    def scores_exactly(self) -> bool:
        """Whether the fleet is small enough to be solved exactly."""
        return self.joint.excess is None

    def exact_estimate(self, policy: BatchPolicy) -> Estimate | None:
        """Ask a policy in every joint state, and solve for its cost. Return None if it has no such table."""
        served = tabulate(self.joint, policy)
        if served is None:
            return None
        return Estimate(value=0.0 - Chain(self.joint, served).long_run_cost(), exact=True)

    def simulated_estimate(self, policy: BatchPolicy, episodes: int | None, seed: int) -> Estimate:
        """Simulate until the cost has settled and, unless `episodes` is given, is known to 0.25%."""
        return self._simulator.estimate(policy, episodes or self._episodes, seed, to_precision=not episodes)

    def quick_estimate(self, policy: BatchPolicy, seed: int) -> Estimate:
        """Simulate fewer and shorter episodes."""
        return self._simulator.rough_estimate(policy, self._quick_episodes, seed)

    @property
    def window(self) -> Window:
        """The steps that count where wrappers are stepped: the usual ones, or more if a machine is slow."""
        usual = super().window
        return Window(max(usual.settling, self._block), max(usual.counted, (FIRST_BLOCKS - 1) * self._block))

    @cached_property
    def _block(self) -> int:
        """A number of steps in which each machine forgets its start."""
        lives = [machine.longest_life for machine in self.priced_machines]
        block = max(SHORTEST_BLOCK, math.ceil(LIVES_IN_A_BLOCK * max(lives)))
        if FIRST_BLOCKS * block > MAX_STEPS:
            raise ValueError(
                f"machines: a life and a repair of {self.system.names[np.argmax(lives)]!r} take "
                f"{max(lives):.2g} periods, too many for a simulation of {MAX_STEPS:,}; use a longer period"
            )
        return block

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.system, self.bound.relative_costs, self._block)

    @property
    def _episodes(self) -> int:
        return min(max(MACHINES_SIDE_BY_SIDE // len(self.system.machines), FEWEST_EPISODES), MOST_EPISODES)

    @property
    def _quick_episodes(self) -> int:
        return self._episodes // QUICK_SHARE

    # Showing policies.

    def draw(self, figure: "Figure", policies: dict[str, BatchPolicy]) -> None:
        """Draw how often each policy serves each machine in each state, when crews are contested."""
        draw_policies(figure, self.joint, policies)

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """List each machine's index in each state. Crews go to the highest ones above 0."""
        rows = []
        for name, priced in zip(self.system.names, self.priced_machines, strict=True):
            machine = priced.machine
            for state, words in enumerate(machine.state_names):
                if machine.pm_time.ndim and state == machine.conditions:  # No PM begins on a new machine.
                    continue
                index = float(f"{priced.indices[state]:.8g}")
                rows.append(
                    {"machine": name, "state": words, "index": index if math.isfinite(index) else str(index)}
                )
                if priced.lacks_index[state]:
                    rows[-1]["note"] = "no true index: the highest price at which it would have a crew"
        return rows
