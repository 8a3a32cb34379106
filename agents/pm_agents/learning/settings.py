"""Training settings. `settings.toml` has each algorithm's defaults and its tuned values by environment."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any, Literal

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
    num_envs: Annotated[Count, Field(le=65536)]
    learning_rate: Positive
    """At the start; it falls linearly to 0."""
    batch_size: Annotated[Count, Field(ge=2)]
    gamma: Chance
    """Where the model has a discount, that one is used unless this is set by hand."""
    net_arch: Annotated[list[Width], Field(max_length=8)]
    activation: Literal["relu", "tanh"]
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
    n_steps: Annotated[Count, Field(ge=2, le=65536)]
    n_epochs: Count
    gae_lambda: Probability
    clip_range: Positive
    ent_coef: NonNegative
    """At the start; it falls linearly to 0, so that the policy ends near the greedy one that is scored."""
    max_grad_norm: Positive


class RecurrentSettings(PPOSettings):
    lstm_hidden_size: Width


class DQNSettings(Settings):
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


def algorithm_name(given: str) -> str:
    """Accepts SB3's class names too, such as `MaskablePPO`."""
    for name in ALGORITHMS:
        if name.replace("_", "") == str(given).lower().replace("_", "").replace("-", ""):
            return name
    raise unknown("algorithm", given, ALGORITHMS)


def settings_for(
    env_id: str, parameters: Mapping[str, Any], algo: str, changes: Mapping[str, Any]
) -> Settings:
    """The defaults, then the tuned values, then the changes. PPO's variants start from PPO's."""
    tuned = tomllib.loads(files("pm_agents.learning").joinpath("settings.toml").read_text("utf-8"))
    family = dict.fromkeys([algo.split("_")[-1], algo])
    name = env_id.removeprefix("pm_envs/")
    groups = [group for key, group in tuned.items() if name in key.split()]
    values: dict[str, Any] = {}
    for layer in family:
        for group in [tuned["defaults"], *groups]:
            values |= group.get(layer, {})
    system = system_class(env_id).checked(parameters)
    if system.criterion == "discounted":
        values["gamma"] = system.gamma
    return ALGORITHMS[algo].checked(values | dict(changes))
