"""Time to a 1% gap beside SB3's default PPO."""

import math
import statistics
from collections.abc import Iterator

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

import pm_agents
import pm_baselines
from benchmarks.timing import Row, seconds

GAP = 0.01
SEEDS = {"Buffer-v0": range(3), "Inventory-v0": range(1)}  # The peer takes minutes a seed on Inventory-v0.


def _ours(name: str, seed: int) -> float:
    """Seconds of training until the curve first reaches the gap. Both sides are scored off the clock."""
    result = pm_agents.train(name, "ppo", seed=seed, curve_points=100).result
    assert result is not None
    return next((point["seconds"] for point in result["curve"] if point["gap"] <= GAP), math.inf)


def _peer(name: str, seed: int, allowed: float) -> float:
    env, spent = gym.make(f"pm_envs/{name}"), 0.0
    model = PPO("MlpPolicy", env, seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    while spent < allowed:
        spent += seconds(lambda: model.learn(model.n_steps, reset_num_timesteps=False))
        if pm_baselines.evaluate(env, model).gap <= GAP:
            return spent
    return math.inf


def learn() -> Iterator[Row]:
    """The time to a 1% gap on two systems."""
    torch.set_num_threads(1)
    pm_agents.train("Buffer-v0", steps=1)  # Warms up torch for both sides.
    for name, seeds in SEEDS.items():
        what, ours = f"PPO's time to a 1% gap, {name}", statistics.median(_ours(name, seed) for seed in seeds)
        if math.isinf(ours):
            yield Row(what, "never", "", "", "10x", False)
            continue
        peer = statistics.median(_peer(name, seed, 10 * ours) for seed in seeds)
        reached = f"not in {10 * ours:.0f} s" if math.isinf(peer) else f"{peer:.1f} s"
        ratio = "over 10x" if math.isinf(peer) else f"{peer / ours:.1f}x"
        yield Row(what, f"{ours:.1f} s", f"SB3's defaults, {reached}", ratio, "10x", peer >= 10 * ours)
