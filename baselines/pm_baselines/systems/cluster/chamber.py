"""The hidden chamber as a POMDP whose route position is seen."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.pomdp.controller import AlphaVectors
from pm_baselines.pomdp.model import Pomdp, require_size
from pm_baselines.pomdp.solver import bracket
from pm_baselines.scoring.actor import Actor
from pm_baselines.scoring.simulation import Rollout
from pm_baselines.systems.cluster.memory import Remembering
from pm_baselines.systems.cluster.plans import policy_of
from pm_baselines.systems.cluster.rivals import named_plans
from pm_envs.systems.cluster.batch import ToolBatch
from pm_envs.systems.cluster.chamber import HiddenChamber

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN, PM = 0, 1


def _levels(system: HiddenChamber) -> int:
    """How many counts of PMs in a row must be told apart."""
    return system.conditions + 1 if system.pm_limit_binds else 1


def pomdp_of(system: HiddenChamber) -> Pomdp:
    """The seen state is the route position and the count of PMs in a row.

    A branch is a wafer passed or scrapped, with a symbol or a failure. PM is open here on a chamber known
    to be new, which can only raise the optimum.
    """
    m, levels, working = system.model, _levels(system), system.conditions - 1
    emissions = m.emissions[0, :-1].T
    shape = (len(m.steps), levels, 2, 2, len(emissions) + 1)
    require_size("products, emissions", math.prod(shape) * working**2)
    branches, following = np.zeros((*shape, working, working)), np.zeros(shape, np.int64)
    rewards = np.zeros((*shape[:3], working))
    for k, step in enumerate(m.steps):
        yields, moves = m.yields[step["operation"], 0, :-1], m.moves[step["operation"], 0, :-1]
        for scrapped, chances in enumerate((yields, 1 - yields)):
            branches[k, :, RUN, scrapped, :-1] = chances[:, None] * moves[:, :-1] * emissions[:, None]
            branches[k, :, RUN, scrapped, -1, :, 0] = chances * moves[:, -1]
        following[k, :, RUN, 0] = (k + 1) % len(m.steps) * levels
        rewards[k, :, RUN] = step["last"] * step["price"] * yields - m.cm_cost * moves[:, -1]
        branches[k, :, PM, 0, :-1] = m.moves[-1, 0, :-1, :-1] * emissions[:, None]
        following[k, :, PM] = k * levels + np.minimum(np.arange(levels) + 1, levels - 1)[:, None, None]
        rewards[k, :, PM] = -m.pm_cost
    if levels > 1:
        for table in (branches, following, rewards):
            table[:, -1, PM] = table[:, -1, RUN]
    seen = len(m.steps) * levels
    return Pomdp(
        branches=branches.reshape(seen, 2, -1, working, working),
        following=following.reshape(seen, 2, -1),
        rewards=rewards.reshape(seen, 2, working),
        discount=system.discount,
        start=np.eye(working)[0],
    )


class BeliefPolicy:
    """The action of the best alpha vector."""

    def __init__(self, system: HiddenChamber, vectors: AlphaVectors) -> None:
        self.system, self.vectors = system, vectors

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        seen = self.system.blocks(observations)
        return self.decide(seen, seen["condition"][:, None])

    def decide(self, seen: dict[str, np.ndarray], beliefs: np.ndarray) -> np.ndarray:
        states = seen["step"].argmax(axis=1) * _levels(self.system)
        if "pm_streak" in seen:
            states += np.rint(seen["pm_streak"][:, 0] * self.system.conditions).astype(int)
        return self.vectors(beliefs[:, 0], states) * (seen["pm_open"][:, 0] > 0)


class HiddenChamberBaseline(Baseline[HiddenChamber]):
    episodes = 200

    @cached_property
    def pomdp(self) -> Pomdp:
        return pomdp_of(self.system)

    def solve(self, tolerance: float = 5e-4, seconds: float = 15.0) -> Solution:
        """Tighten the bounds until they are within `tolerance` of each other, or for so many CPU seconds."""
        system, pomdp = self.system, self.pomdp
        solution = bracket(pomdp, tolerance, seconds)
        vectors = solution.policy
        assert isinstance(vectors, AlphaVectors)
        # The environment runs a chamber known to be new. Should the vectors ask for a PM there, each decision
        # loses at most this much.
        seen = np.arange(len(pomdp.rewards))
        new = np.tile(pomdp.start, (len(seen), 1))
        loss = -vectors.advantages(pomdp, new, seen, np.full(len(seen), RUN))[vectors(new, seen) == PM]
        lower = solution.lower - float(loss.max(initial=0)) / (1 - system.discount)
        policy = BeliefPolicy(system, vectors)
        return replace(
            solution,
            policy=Remembering(system, policy, "exact") if system.observation == "symbols" else policy,
            value=lower,
            lower=lower,
        )

    def policies(self) -> dict[str, Policy]:
        return {name: policy_of(self.system, plan) for name, plan in named_plans(self.system).items()}

    @cached_property
    def _vectors(self) -> AlphaVectors:
        policy: Any = self.solution.policy
        beliefs = np.random.default_rng(0).dirichlet(np.full(len(self.pomdp.start), 0.3), 1000)
        return getattr(policy, "rule", policy).vectors.thinned(24, np.vstack([self.pomdp.start, beliefs]))

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        """Unless told, as many episodes as a trial says give a standard error of 0.5% of the optimum."""
        trial = self._simulate(policy, episodes or self.episodes, [seed])
        wanted = 0.005 * abs(self.solution.upper)
        if episodes or trial.stderr <= wanted:
            return trial
        return self._simulate(
            policy, int(self.episodes * (trial.stderr / max(wanted, trial.stderr / 4)) ** 2), [seed, 1]
        )

    def _simulate(self, policy: Policy, n: int, seed: list[int]) -> Estimate:
        """Simulate, but add up expected advantages in place of rewards.

        For any function V of the belief, a policy's value is V at the start plus the discounted sum of
        E[reward + discount V(next)] - V. With the solver's V the terms are small, and so is the noise.
        """
        system, vectors, pomdp = self.system, self._vectors, self.pomdp
        levels = _levels(system)
        world, rng = np.random.default_rng(seed).spawn(2)
        batch, actor = ToolBatch(system, n), Actor(policy, system.action_space())
        everyone, state = np.ones(n, bool), batch.state
        batch.reset(world, everyone)
        totals = np.full(n, vectors.values(pomdp.start[None], np.zeros(1, int))[0])
        for step in range(math.ceil(math.log(1e-4, system.discount))):  # Misses 0.01% of the shortfall.
            masks = batch.masks()
            actions = actor.act(batch.observe(), masks, everyone & (step == 0), rng) * masks[:, PM]
            seen = state.wafers["step"][:, 0] * levels + np.minimum(
                state.chambers["streak"][:, 0], levels - 1
            )
            totals += system.discount**step * vectors.advantages(pomdp, state.beliefs[:, 0, 0], seen, actions)
            batch.step(actions, everyone)
        return Estimate.of_samples(totals)

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        """How often each policy chooses PM, by route position and true condition."""
        (route,) = (product.route for product in self.system.routes.values())
        figure.set_size_inches(1 + 3.4 * len(policies), 3.2)
        panels = figure.subplots(1, len(policies), squeeze=False, sharey=True)[0]
        for axes, (name, policy) in zip(panels, policies.items(), strict=True):
            rollout = Rollout(self.system, policy, 200, seed=0)
            visits, pms = np.zeros((2, self.system.conditions - 1, len(route)))
            for _ in range(300):
                info = rollout.batch.info()
                rollout.run(1)
                place = (info["condition"] - 1, info["position"] - 1)
                np.add.at(visits, place, 1)
                np.add.at(pms, place, rollout.batch.info()["pm"])
            image = axes.imshow(
                pms / np.where(visits, visits, np.nan), vmin=0, vmax=1, origin="lower", aspect="auto"
            )
            axes.set_xticks(range(len(route)), route, parse_math=False)
            axes.set_yticks(range(len(visits)), [str(x + 1) for x in range(len(visits))])
            axes.set_xlabel("next operation")
            axes.set_title(name, parse_math=False)
        panels[0].set_ylabel("true condition")
        figure.colorbar(image, ax=panels, label="share of decisions that are PM")

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        """For each operation: the chance of a worn condition, the rest being new, from which to do PM."""
        policy: Any = solution.policy
        vectors, certain = getattr(policy, "rule", policy).vectors, np.eye(self.system.conditions - 1)
        (route,) = (product.route for product in self.system.routes.values())
        chances, rows = np.linspace(0.01, 1, 100), []
        for k, operation in enumerate(route):
            row: dict[str, Any] = {"position": k + 1, "before operation": operation}
            for x in range(1, len(certain)):
                beliefs = np.outer(1 - chances, certain[0]) + np.outer(chances, certain[x])
                due = chances[vectors(beliefs, np.full(len(chances), k * _levels(self.system))) == PM]
                row[f"PM if condition {x + 1} has chance"] = f"{due[0]:.0%} or more" if len(due) else "never"
            rows.append(row)
        return rows
