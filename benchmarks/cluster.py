"""Cluster tool episodes under a trigger policy, beside the SimPy model of the tests."""

from collections.abc import Iterator

import gymnasium as gym

from benchmarks.timing import Row, best_of, seconds
from pm_baselines import trigger_policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.systems.cluster.plans import plan_of
from pm_baselines.systems.cluster.rollouts import rollouts
from tests.naive import cluster_tool

TRIGGERS = [3, 3, 3, 3, 4]


def cluster() -> Iterator[Row]:
    env = gym.make("pm_envs/ClusterTool-v0")
    system = baseline_of(env).system
    plan, parameters = plan_of(system, trigger_policy(env, TRIGGERS)), system.model_dump(mode="json")
    assert plan is not None
    one, two, peer = (
        1 / taken
        for taken in best_of(
            5,
            lambda: seconds(lambda: rollouts(system, [plan], 5000, 0, threads=1)) / 5000,
            lambda: seconds(lambda: rollouts(system, [plan], 5000, 0, threads=2)) / 5000,
            lambda: seconds(lambda: cluster_tool.episodes(parameters, TRIGGERS, 20)) / 20,
        )
    )
    figures = f"{one:,.0f} a second", f"SimPy, {peer:.0f} a second", f"{one / peer:.0f}x"
    yield Row("cluster tool episodes, one thread", *figures, "100x", one / peer >= 100)
    figures = f"{two:,.0f} a second", "one thread", f"{two / one:.2f}x"
    yield Row("cluster tool episodes, two threads", *figures, "1.7x", two / one >= 1.7)
