"""Single and vector steps under random actions, beside Gymnasium's own environments."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym

from benchmarks.timing import Row, best_of, finite_ids, seconds, short

COPIES = 4096


def _single(env_id: str) -> Callable[[], float]:
    env = gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(10_000)]

    def timer() -> float:
        """Resets are left out, as FrozenLake's short episodes would count against it."""
        resetting, start = 0.0, time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                resetting += seconds(env.reset)
        return (time.perf_counter() - start - resetting) / len(actions)

    return timer


def _vector(env_id: str) -> Callable[[], float]:
    envs: Any = gym.make_vec(env_id, COPIES, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(20)] * 20

    def run() -> None:
        for action in actions:
            envs.step(action)

    return lambda: seconds(run) / len(actions)


def _row(
    what: str, timer_of: Callable[[str], Callable[[], float]], env_id: str, peer_id: str, target: int
) -> Row:
    ours, peer = best_of(7, timer_of(env_id), timer_of(peer_id))
    return Row(
        what=f"{what}, {short(env_id)}",
        ours=f"{ours * 1e6:.1f} µs",
        peer=f"{peer_id}, {peer * 1e6:.1f} µs",
        ratio=f"{peer / ours:.1f}x",
        target=f"{target}x",
        met=peer / ours >= target,
    )


def step() -> Iterator[Row]:
    """One step of each finite system."""
    for env_id in finite_ids():
        yield _row("one step", _single, env_id, "FrozenLake-v1", target=2)


def vector() -> Iterator[Row]:
    """One step of many copies. Queue-v0 draws every duration and arrival, and need only beat the peer."""
    for env_id in finite_ids():
        target = 1 if short(env_id) == "Queue-v0" else 3
        yield _row(f"{COPIES:,} copies", _vector, env_id, "CartPole-v1", target)
