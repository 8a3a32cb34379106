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
EPISODES, SIMPY_EPISODES = 5000, 20
REPEATS = 5


def cluster() -> Iterator[Row]:
    """Yield the rows for one thread against SimPy, and for two threads against one."""
    env = gym.make("pm_envs/ClusterTool-v1", mission_time=None)  # The SimPy model has no deadline.
    system = baseline_of(env).system
    plan = plan_of(system, trigger_policy(env, TRIGGERS))
    assert plan is not None
    parameters = system.model_dump(mode="json")

    def ours(threads: int) -> float:
        return seconds(lambda: rollouts(system, [plan], EPISODES, 0, threads)) / EPISODES

    def simpy() -> float:
        return seconds(lambda: cluster_tool.episodes(parameters, TRIGGERS, SIMPY_EPISODES)) / SIMPY_EPISODES

    seconds_each = best_of(REPEATS, lambda: ours(threads=1), lambda: ours(threads=2), simpy)
    one_thread, two_threads, peer = (1 / taken for taken in seconds_each)
    ratio = one_thread / peer
    figures = f"{one_thread:,.0f} a second", f"SimPy, {peer:.0f} a second", f"{ratio:.0f}x"
    yield Row("cluster tool episodes, one thread", *figures, "100x", ratio >= 100)
    ratio = two_threads / one_thread
    figures = f"{two_threads:,.0f} a second", "one thread", f"{ratio:.2f}x"
    yield Row("cluster tool episodes, two threads", *figures, "1.7x", ratio >= 1.7)
