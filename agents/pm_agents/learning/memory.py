"""Refuse settings that need more memory than the machine has, and name them.

An estimate comes first, because Linux hands out memory that it does not have and kills the process later.
The estimate counts only the largest arrays, so it errs on the low side. An allocation that fails all the
same is blamed on the largest of them.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym

from pm_agents.learning.settings import DQNSettings, PPOSettings, RecurrentSettings, Settings

BYTES_PER_NUMBER = 4
NUMBERS_PER_STEP = 5  # Stored beside the observation: the action, the reward, whether it ended, and so on.
COPIES_PER_WEIGHT = 4  # The weight, its gradient, and Adam's two averages.
LSTM_GATES = 4
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class Need(NamedTuple):
    """The memory that one part of the training takes."""

    size: float
    """In bytes."""
    part: str
    settings: tuple[str, ...]
    """The names of the settings that make it large."""


def machine_memory() -> float:
    """The bytes of memory of this machine or container, or infinity where that cannot be found out."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf, but does not overcommit.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(CONTAINER_LIMIT.read_text(encoding="ascii")))
    return min(limit for limit in limits if limit > 0)


def memory_needs(settings: Settings, env: gym.Env) -> list[Need]:
    """Estimate the largest uses of memory, when training on copies of the environment with these settings."""
    observations = gym.spaces.flatdim(env.observation_space)
    inputs = observations * (1 + settings.ramps + 2 * settings.fine_ramps)
    layers = [inputs, *settings.net_arch, gym.spaces.flatdim(env.action_space)]
    weights = sum(before * after for before, after in pairwise(layers))
    network_settings: tuple[str, ...] = ("net_arch", "ramps")
    lstm_size = 0
    if isinstance(settings, RecurrentSettings):
        lstm_size = settings.lstm_hidden_size
        weights += LSTM_GATES * lstm_size * (layers[0] + lstm_size)
        network_settings += ("lstm_hidden_size",)
    activations = sum(layers) + LSTM_GATES * lstm_size

    batch_size = settings.batch_size
    needs = []
    if isinstance(settings, PPOSettings):
        rollout = settings.num_envs * settings.n_steps
        batch_size = min(batch_size, rollout)
        # The actor and the critic each keep a hidden state and a cell state.
        numbers = rollout * (observations + NUMBERS_PER_STEP + 4 * lstm_size)
        needs.append(Need(numbers * BYTES_PER_NUMBER, "a rollout", ("num_envs", "n_steps")))
    elif isinstance(settings, DQNSettings):
        # The buffer holds each step's observation and the next, and takes memory only as it fills.
        numbers = min(settings.buffer_size, settings.steps) * (2 * observations + NUMBERS_PER_STEP)
        needs.append(Need(numbers * BYTES_PER_NUMBER, "the replay buffer", ("buffer_size",)))
    # There are two networks: the actor and the critic, or the Q network and its target.
    return [
        *needs,
        Need(2 * weights * COPIES_PER_WEIGHT * BYTES_PER_NUMBER, "the network", network_settings),
        Need(2 * batch_size * activations * BYTES_PER_NUMBER, "a batch", ("batch_size", *network_settings)),
        Need(settings.num_envs * activations * BYTES_PER_NUMBER, "a step", ("num_envs", *network_settings)),
    ]


def require_memory(settings: Settings, env: gym.Env) -> None:
    """Raise a ValueError that names the settings at fault, if the training cannot fit in memory."""
    needs, available = memory_needs(settings, env), machine_memory()
    if sum(need.size for need in needs) > available:
        raise ValueError(
            f"{_blame(settings, max(needs))}, and this machine has {available / 1e9:.3g} GB in all"
        )


@contextmanager
def explaining_memory_errors(settings: Settings, env: gym.Env) -> Iterator[None]:
    """Turn a failed allocation into a ValueError that names the settings that take the most memory."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(
            error
        ):  # Torch's MemoryError.
            raise
        raise ValueError(
            f"{_blame(settings, max(memory_needs(settings, env)))}, and memory ran out"
        ) from error


def _blame(settings: Settings, need: Need) -> str:
    values = ", ".join(f"{name}={getattr(settings, name)}" for name in need.settings)
    return f"settings: with {values}, {need.part} needs about {need.size / 1e9:,.1f} GB of memory"
