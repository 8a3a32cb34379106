"""Training settings. `settings.toml` has the standard ones, and tuned ones for the large problems."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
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
from pm_envs.core.system import System
from pm_envs.registry import system_class
from pm_envs.systems.fleet.system import Fleet

Width = Annotated[Count, Field(le=4096)]


class Settings(Parameters):
    """What all algorithms take. Names that SB3 has mean what they mean there."""

    steps: Count
    """The environment steps in all."""
    num_envs: Annotated[Count, Field(le=65536)]
    """The copies of the environment that step together."""
    learning_rate: Positive
    """At the start; it falls to 0."""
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
    """Rewards are scaled to about this standard deviation, and centred if episodes never terminate."""
    reward_tracking: Probability
    """How fast, each vector step, the scaling follows the rewards seen; 0 keeps that of a random policy."""
    episode_steps: Whole | None = None
    """The time limit in training, if not that of the id; 0 for none. A short one favours the early steps."""
    stagger: Whole = 0
    """Cut the copies' first episodes at even intervals over so many steps, so that they fall out of step."""
    potential: dict[str, Number] | None = None
    """Weights of entries of `info`. The change of their sum is added to the reward, but never to a score."""
    fine_ramps: Annotated[Whole, Field(le=32)] = 0
    """So many more ramps on each side of an observation's value at the start, ever narrower towards it.

    Setting `ramps` to 0 turns them off too.
    """
    bumps: bool = False
    """Give the network a bump for each ramp, which is above 0 only near its own slice."""
    decay_power: Positive = 1
    """The learning rate is in proportion to this power of the share of the steps that is left."""
    restart_chance: Probability = 0
    """The chance, each step, that a copy starts anew. Like a discount, it favours the early steps."""
    calibration_steps: Annotated[Count, Field(le=10_000)] = 100
    """The random steps of each copy, before the training, from which the rewards' scaling starts."""
    noise_weights: bool = False
    """Weigh each state by its own noise, so that rare large costs do not drown small differences."""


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
    sharpening: Annotated[Number, Field(ge=0, le=10)] = 0
    """Over the run, raise the actions' chances to the power exp(sharpening), towards the greedy policy."""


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
    exploration_spread: Annotated[Number, Field(ge=1)] = 1
    """The first copy explores at the rate that the other settings give, and the last so many times less."""
    temperature: NonNegative = 0
    """Explore by Boltzmann's rule too, at this multiple of the state's noise. It has the same spread."""
    muon: NonNegative = 0
    """Update the hidden layers by Muon (Jordan et al. 2024) at this multiple of the rate; with 0, by Adam."""
    advantage_learning: Annotated[Number, Field(ge=0, lt=1)] = 0
    """Lower an action's target by this share of its distance from the best, to pull near ties apart.

    With 0.8, the differences between actions become five times the true ones (Bellemare et al. 2016).
    """
    tau_decay_power: NonNegative = 0
    """The target network's rate is `tau` times this power of the share of the steps that is left."""


ALGORITHMS: dict[str, type[Settings]] = {
    "ppo": PPOSettings,
    "dqn": DQNSettings,
    "maskable_ppo": PPOSettings,
    "recurrent_ppo": RecurrentSettings,
}
DISCRETE_ONLY = ("dqn", "maskable_ppo")
PPO_VARIANTS = ("maskable_ppo", "recurrent_ppo")
NEED_NOISE_WEIGHTS = ("sharpening", "temperature", "muon", "advantage_learning", "tau_decay_power")
STEPS_FOR_FULL_SIZE = 800_000  # With fewer, the standard setting shrinks in proportion.
MOST_FINE_OBSERVATIONS = 8  # With more, the standard setting takes its table for wide observations.
FLEET_ALGORITHMS = ("ppo", "dqn")
FEWEST_FLEET_COPIES = 8
NOT_FOR_FLEETS = ("potential", "fine_ramps", "bumps", "noise_weights", "log_std_init", "dueling")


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

    An environment with a tuned table gets the defaults and that table, and any other gets the standard
    setting. The system's own discount, and then the user's changes, override those.

    Args:
        algo: A key of `ALGORITHMS`.
        changes: The settings that the user has given.

    Returns:
        All the settings of the algorithm.

    Raises:
        ValueError: If a setting or a parameter is unknown or out of range.
    """
    system = system_class(env_id).checked(parameters)
    short_id = env_id.removeprefix("pm_envs/")
    tuned_tables = [table for ids, table in _tables().items() if short_id in ids.split()]
    if _merged(tuned_tables, algo) or isinstance(system.action_space(), spaces.Box):
        values = _fitted_to(system, _merged([_tables()["defaults"], *tuned_tables], algo))
    else:
        values = standard_settings(system, algo).model_dump()
        if "steps" in changes:
            steps = ALGORITHMS[algo].checked(values | {"steps": changes["steps"]}).steps
            values = standard_settings(system, algo, steps).model_dump()
    if changes.get("ramps") == 0:  # Whoever turns the ramps off means all of them.
        values["fine_ramps"] = 0
    if changes.get("noise_weights") is False:
        values = {name: value for name, value in values.items() if name not in NEED_NOISE_WEIGHTS}
    settings = ALGORITHMS[algo].checked(values | dict(changes))
    if isinstance(system, Fleet):
        require_fleet_settings(algo, settings)
    return settings


def standard_settings(system: System, algo: str, steps: int | None = None) -> Settings:
    """The algorithm's standard setting. It follows only the system's spaces, its criterion and the steps."""
    if isinstance(system, Fleet):
        return _fleet_settings(len(system.machines), algo, steps)
    names = ["defaults", "standard"]
    if system.criterion == "average":
        names.append("average")
        if algo == "ppo" and (steps is None or steps >= STEPS_FOR_FULL_SIZE):
            names.append("long_average")
    if spaces.flatdim(system.observation_space()) > MOST_FINE_OBSERVATIONS:
        names.append("wide")
    values = _merged([_tables()[name] for name in names], algo)
    values["restart_chance"] = (1 - system.gamma) / 2
    values["steps"] = steps or values["steps"]

    # Fewer steps are taken by fewer copies, in smaller batches, so that there are still enough updates.
    share = min(values["steps"] / STEPS_FOR_FULL_SIZE, 1)
    for name, least in _merged([_tables()["least"]], algo).items():
        values[name] = max(round(share * values[name]), least)
    return ALGORITHMS[algo].checked(_fitted_to(system, values))


def _fleet_settings(machines: int, algo: str, steps: int | None) -> Settings:
    """The table `fleet`, with its counts of machine-steps turned into steps of the whole fleet."""
    values = _merged([_tables()["defaults"], _tables()["fleet"]], algo)
    steps = steps or values["steps"] // machines
    share = min(steps * machines / values["steps"], 1)  # A shorter run has as many updates, but smaller.
    copies = max(round(share * values["num_envs"] / machines), FEWEST_FLEET_COPIES)
    counts = {
        "steps": steps,
        "num_envs": copies,
        "batch_size": copies * values["batch_size"] // values["num_envs"],
    }
    if "buffer_size" in values:
        counts["buffer_size"] = values["buffer_size"] // machines
    return ALGORITHMS[algo].checked(values | counts)


def require_fleet_settings(algo: str, settings: Settings) -> None:
    """Raise a ValueError that names the algorithm or a setting, if it cannot be honoured on a fleet."""
    if algo not in FLEET_ALGORITHMS:
        raise ValueError(f"algo: a fleet is trained by {' or '.join(FLEET_ALGORITHMS)}, got {algo}")
    for name in (*NOT_FOR_FLEETS, *NEED_NOISE_WEIGHTS):
        if value := getattr(settings, name, None):
            raise ValueError(f"{name}: has no meaning on a fleet, so leave it out, got {value}")
    for name in ("net_arch", "ramps"):
        if not (value := getattr(settings, name)):
            raise ValueError(f"{name}: a fleet's network needs at least one, got {value}")
    if isinstance(settings, DQNSettings) and settings.n_steps != 1:
        raise ValueError(f"n_steps: must be 1 for dqn on a fleet, got {settings.n_steps}")


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads(files("pm_agents.learning").joinpath("settings.toml").read_text("utf-8"))


def _merged(tables: Sequence[Mapping[str, Any]], algo: str) -> dict[str, Any]:
    """An algorithm's values, where later tables win. PPO's variants start from the values of PPO."""
    values: dict[str, Any] = {}
    for name in ["ppo", algo] if algo in PPO_VARIANTS else [algo]:
        for table in tables:
            values |= table.get(name, {})
    return values


def _fitted_to(system: System, values: dict[str, Any]) -> dict[str, Any]:
    """The values with the system's own discount, if it has one, and without those that its actions lack."""
    if system.criterion == "discounted":
        values["gamma"] = system.gamma
    if isinstance(system.action_space(), spaces.Discrete):
        values.pop("log_std_init", None)
    return values
