"""Training settings. `settings.toml` has each algorithm's defaults and its tuned values by environment."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any, Literal

from gymnasium import spaces
from pydantic import Field

from pm_envs.core.parameters import (
    Chance,
    Count,
    NonNegative,
    Number,
    Parameters,
    Positive,
    Probability,
    Whole,
    unknown,
)
from pm_envs.registry import system_class

Width = Annotated[Count, Field(le=4096)]


class Settings(Parameters):
    """What all algorithms take. Names that SB3 has mean what they mean there."""

    steps: Count
    """The environment steps in all."""
    num_envs: Annotated[Count, Field(le=65536)]
    """The copies of the environment that step together."""
    learning_rate: Positive
    """At the start; it falls linearly to 0."""
    batch_size: Annotated[Count, Field(ge=2)]
    """The steps that each gradient is computed from."""
    gamma: Chance
    """The agent's discount. Where the system has its own, that one is the default."""
    net_arch: Annotated[list[Width], Field(max_length=8)]
    """The widths of the hidden layers."""
    activation: Literal["relu", "tanh"]
    """The activation function of the hidden layers."""
    ramps: Annotated[Whole, Field(le=256)]
    """Each observation also enters the network as this many ramps, which makes sharp thresholds easy."""
    reward_size: Positive
    """Rewards are scaled to about this standard deviation."""
    reward_tracking: Probability
    """How fast, each vector step, the scaling follows the rewards seen; 0 keeps that of a random policy."""
    episode_steps: Count | None = None
    """The time limit in training. A short one spends more steps near the start, as a discount does."""
    stagger: Whole = 0
    """Cut the copies' first episodes at even intervals over so many steps, so that they fall out of step."""
    potential: dict[str, Number] | None = None
    """Weights of entries of `info`. The change of their sum is added to the reward, for earlier credit."""


class PPOSettings(Settings):
    """The settings of `ppo` and `maskable_ppo`."""

    n_steps: Annotated[Count, Field(ge=2, le=65536)]
    n_epochs: Count
    gae_lambda: Probability
    clip_range: Positive
    ent_coef: NonNegative
    """At the start; it falls linearly to 0, so that the policy ends near the greedy one that is scored."""
    max_grad_norm: Positive
    log_std_init: Annotated[Number, Field(ge=-10, le=10)] = 0
    """The logarithm of the spread with which continuous actions are explored at the start."""


class RecurrentSettings(PPOSettings):
    """The settings of `recurrent_ppo`."""

    lstm_hidden_size: Width


class DQNSettings(Settings):
    """The settings of `dqn`."""

    buffer_size: Annotated[Count, Field(le=10**7)]
    learning_starts: Whole
    train_freq: Count
    gradient_steps: Count
    target_update_interval: Count
    tau: Chance
    n_steps: Annotated[Count, Field(le=64)]
    exploration_fraction: Chance
    exploration_initial_eps: Probability
    exploration_final_eps: Probability
    dueling: bool = False
    """Learn the state's value once for all actions, which helps where they differ little beside it."""


ALGORITHMS: dict[str, type[Settings]] = {
    "ppo": PPOSettings,
    "dqn": DQNSettings,
    "maskable_ppo": PPOSettings,
    "recurrent_ppo": RecurrentSettings,
}
DISCRETE_ONLY = ("dqn", "maskable_ppo")
PPO_VARIANTS = ("maskable_ppo", "recurrent_ppo")


def algorithm_name(given: str) -> str:
    """The key in `ALGORITHMS` for a name such as `maskable_ppo` or `MaskablePPO`, or else a ValueError."""
    letters = str(given).lower().replace("_", "").replace("-", "")
    for name in ALGORITHMS:
        if name.replace("_", "") == letters:
            return name
    raise unknown("algorithm", given, ALGORITHMS)


def settings_for(
    env_id: str, parameters: Mapping[str, Any], algo: str, changes: Mapping[str, Any]
) -> Settings:
    """Choose the settings of a run.

    Each of these overrides the one before: the algorithm's defaults, its tuned values for the environment,
    the system's own discount, and the user's changes. PPO's variants start from the settings of PPO.

    Args:
        env_id: The environment's full id.
        parameters: The environment's parameters.
        algo: A key of `ALGORITHMS`.
        changes: The settings that the user has given.

    Returns:
        All the settings of the algorithm.

    Raises:
        ValueError: If a setting or a parameter is unknown or out of range.
    """
    tables = tomllib.loads(files("pm_agents.learning").joinpath("settings.toml").read_text("utf-8"))
    short_id = env_id.removeprefix("pm_envs/")
    tuned_tables = [table for ids, table in tables.items() if short_id in ids.split()]
    algorithms = ["ppo", algo] if algo in PPO_VARIANTS else [algo]
    values: dict[str, Any] = {}
    for algorithm in algorithms:
        for table in [tables["defaults"], *tuned_tables]:
            values |= table.get(algorithm, {})
    system = system_class(env_id).checked(parameters)
    if system.criterion == "discounted":
        values["gamma"] = system.gamma
    if isinstance(system.action_space(), spaces.Discrete):
        values.pop("log_std_init", None)
    return ALGORITHMS[algo].checked(values | dict(changes))
