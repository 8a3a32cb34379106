"""Solvers, rivals and scoring for ProductYield and ProductMix."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pm_baselines.core.baseline import Baseline, Window
from pm_baselines.core.policy import Policy
from pm_baselines.core.results import Estimate, Solution
from pm_baselines.scoring.actor import Actor
from pm_baselines.scoring.simulation import Rollout, simulate
from pm_baselines.systems.finite.baseline import FiniteBaseline
from pm_baselines.systems.finite.limits import TheoremCondition, never_falls
from pm_envs.systems.products.product_mix import ProductMix
from pm_envs.systems.products.product_yield import ProductYield

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pm_baselines.systems.products.methods import Problems

STEPS = 200_000  # Over a short run, the lead that is allowed can beat the bound.
SOLVE_SEED = 2000


class ProductYieldBaseline(FiniteBaseline[ProductYield]):
    def theorem_conditions(self) -> list[TheoremCondition]:
        tails = self.system.transitions[:-1, ::-1].cumsum(axis=1)
        return [
            TheoremCondition(
                never_falls(-self.system.yields, axis=0), "a yield rises with the condition (Assumption 3)"
            ),
            TheoremCondition(never_falls(tails, axis=0), "wear slows with the condition (Assumption 7)"),
        ]

    def actions_without_pm(self) -> np.ndarray:
        """The product with the greatest expected revenue."""
        return (self.system.yields * self.system.prices).argmax(axis=1)


class ConditionPolicy:
    """Draws its action from a row of probabilities for each condition, and leaves the leads to the mask."""

    def __init__(self, flows: np.ndarray) -> None:
        chances = flows.copy()
        chances[chances.sum(axis=1) <= 0, -1] = 1  # It cleans in a condition that it never planned to meet.
        self.chances = chances / chances.sum(axis=1, keepdims=True)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self.chances[np.asarray(observations)[..., : len(self.chances)].argmax(axis=-1)]


class ProductMixBaseline(Baseline[ProductMix]):
    episodes = 32

    def _problem(self) -> "Problems":
        from pm_baselines.systems.products.methods import Problems

        return Problems._make(np.array([getattr(self.system, name)], float) for name in Problems._fields)

    def solve(self) -> Solution:
        """LP' bounds every policy from above; its randomised policy, simulated under the mask, from below."""
        from pm_baselines.systems.products import methods

        problem = self._problem()
        found = methods.best_flows(problem)
        assert found is not None, "cleaning for ever is always feasible"
        policy = ConditionPolicy(found[0][0])
        estimate = self.simulated_estimate(policy, 128, SOLVE_SEED)
        upper = float(methods.upper_bound(problem, found[1])[0])
        return Solution.of_simulation(
            estimate,
            policy=policy,
            upper=upper,
            method="lp",
        )

    def policies(self) -> dict[str, Policy]:
        from pm_baselines.systems.products import methods

        problem = self._problem()
        threshold = methods.sequential_threshold(problem)
        flows = {
            "run_to_failure": methods.blind_flows(
                problem, np.array([len(self.system.yields) - 1]), weighted=True
            ),
            "method_1": methods.blind_flows(problem, threshold),
            "method_1_weighted": methods.blind_flows(problem, threshold, weighted=True),
        }
        for name, limit in [("method_2", threshold), ("method_3", None)]:
            if found := methods.best_flows(problem, limit):  # A threshold can rule the mix out.
                flows[name] = found[0]
        return {name: ConditionPolicy(flow[0]) for name, flow in flows.items()}

    @property
    def window(self) -> Window:
        return Window(settling=STEPS // 10, counted=STEPS)

    def simulated_estimate(self, policy: Policy, episodes: int | None, seed: int) -> Estimate:
        episodes = episodes or self.episodes
        if not isinstance(policy, ConditionPolicy) or len(policy.chances) != len(self.system.yields):
            return Estimate.of_samples(simulate(self.system, policy, episodes, seed, self.window))
        if policy.chances.shape[1] != len(self.system.prices) + 1:
            raise ValueError(
                f"policy: is for {policy.chances.shape[1] - 1} products, not {len(self.system.prices)}"
            )
        batch = self.system.batch(episodes)
        batch.reset(np.random.default_rng(seed), np.ones(episodes, bool))
        batch.follow(policy.chances, STEPS // 10)
        return Estimate.of_samples(batch.follow(policy.chances, STEPS) / STEPS)

    def quick_estimate(self, policy: Policy, seed: int) -> Estimate:
        return Estimate.of_samples(simulate(self.system, policy, 64, seed, Window(STEPS // 500, STEPS // 50)))

    def draw(self, figure: "Figure", policies: dict[str, Policy]) -> None:
        """The share of simulated periods in which each action is chosen, by condition."""
        from pm_baselines.systems.finite.picture import action_colours, draw_legend

        conditions, products = self.system.yields.shape
        colours = action_colours(np.arange(products + 1) == products)
        figure.set_size_inches(max(4.2 * len(policies), 6), 4)
        panels = figure.subplots(1, len(policies), sharey=True, squeeze=False)[0]
        for axes, (name, policy) in zip(panels, policies.items(), strict=True):
            shares = self._shares(policy)
            for action, bottom in enumerate((shares.cumsum(axis=1) - shares).T):
                axes.bar(range(conditions), shares[:, action], bottom=bottom, color=colours[action])
            axes.set_title(name, parse_math=False)
            axes.set(xlabel="condition", ylabel="share of periods")
            axes.label_outer()
        draw_legend(figure, self.system.action_names(), colours, "action chosen")

    def _shares(self, policy: Policy) -> np.ndarray:
        rng, batch = np.random.default_rng(0), Rollout(self.system, policy, 64, 0).batch
        actor, everyone = Actor(policy, self.system.action_space()), np.ones(64, bool)
        counts = np.zeros((len(self.system.yields), len(self.system.prices) + 1))
        for step in range(1000):
            actions = actor.act(batch.observe(), batch.masks(), everyone & (step == 0), rng)
            np.add.at(counts, (batch.info()["condition"], actions), 1)
            batch.step(actions, everyone)
        counts[-1] = np.append(np.zeros(len(self.system.prices)), counts[-1].sum())  # The fallback.
        return counts / counts.sum()

    def instructions(self, solution: Solution) -> list[dict[str, Any]]:
        assert isinstance(solution.policy, ConditionPolicy)
        names, chances = self.system.action_names(), solution.policy.chances
        return [
            {
                "condition": int(condition),
                "action": names[action],
                "share": round(float(chances[condition, action]), 6),
            }
            for condition, action in np.argwhere(chances > 1e-9)
        ]
