"""Checks of the arguments of `leaderboard`. Each raises a ValueError that names its argument."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from pm_agents.learning.manifest import SEED_LIMIT
from pm_agents.ranking.planning import Envs, changed_parameters, system_module
from pm_agents.ranking.store import Record, short
from pm_envs.registry import ENV_IDS, full_id

GivenEnvs = str | Iterable[str] | Mapping[str, Mapping[str, Any]]

MOST_SEEDS, MOST_STEPS, MOST_WORKERS = 10_000, 10**15, 4096


def checked_envs(envs: GivenEnvs, shared_parameters: Mapping[str, Any]) -> Envs:
    """The full ids, each with its changed parameters. An environment's own win over the shared ones."""
    if not isinstance(envs, Mapping):
        envs = {name: {} for name in ([envs] if isinstance(envs, str) else envs)}
    given: dict[str, Record] = {}
    for name, own_parameters in envs.items():
        if not isinstance(name, str):
            raise ValueError(f"envs: must be ids such as 'Buffer-v0', got {name!r}")
        for env in ENV_IDS if name == "all" else [full_id(name)]:
            given.setdefault(env, dict(shared_parameters)).update(own_parameters)
    if not given:
        raise ValueError("envs: must name at least one, got none")

    checked = {}
    for env, parameters in given.items():
        try:
            system_module(env)  # Refuses a system that workers cannot find.
            checked[env] = changed_parameters(env, parameters)
        except ValueError as error:
            raise ValueError(f"{short(env)}: {error}") from None
    return checked


def checked_seeds(seeds: int | Iterable[int]) -> list[int]:
    """The seeds in order, from their number or from a list of them."""
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        return list(range(checked_whole("seeds", seeds, 1, MOST_SEEDS)))
    distinct_seeds = sorted({checked_whole("seeds", seed, 0, SEED_LIMIT - 1) for seed in seeds})
    if not distinct_seeds:
        raise ValueError("seeds: must be a count or a list of seeds, got an empty list")
    return distinct_seeds


def checked_whole(name: str, value: Any, least: int, most: int) -> int:
    """The value as an `int`, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name}: must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)


def check_timeout(timeout: Any) -> None:
    """Refuse all but a positive number, which may be infinite."""
    if not (isinstance(timeout, Real) and float(timeout) > 0):
        raise ValueError(f"timeout: must be a number of seconds above 0, got {timeout!r}")
