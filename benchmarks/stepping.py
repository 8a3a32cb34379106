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


def _rows(what: str, timer: Callable[[str], Callable[[], float]], peer_id: str, target: int) -> Iterator[Row]:
    for env_id in finite_ids():
        ours, peer = best_of(7, timer(env_id), timer(peer_id))
        figures = f"{ours * 1e6:.1f} µs", f"{peer_id}, {peer * 1e6:.1f} µs", f"{peer / ours:.1f}x"
        yield Row(f"{what}, {short(env_id)}", *figures, f"{target}x", peer / ours >= target)


def step() -> Iterator[Row]:
    return _rows("one step", _single, "FrozenLake-v1", 2)


def vector() -> Iterator[Row]:
    return _rows(f"{COPIES:,} copies", _vector, "CartPole-v1", 3)
