"""Plausible machines, drawn at random. Each family is one function, which shows its ranges.

Powers and exponentials come from `math`, because NumPy's differ in their last bits between processors.
"""

import zlib
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from pm_envs.draws import by_age, by_condition, fleet, hidden
from pm_envs.draws.sampler import Sampler
from pm_envs.registry import full_id, make_parameters
from pm_envs.systems.fleet.system import MAX_MACHINES

FAMILIES: dict[str, Callable[..., dict[str, Any]]] = {
    "pm_envs/Buffer-v0": by_condition.buffer,
    "pm_envs/BufferSlowRepair-v0": by_condition.buffer_with_slow_repair,
    "pm_envs/BufferPartialRepair-v0": by_condition.buffer_with_partial_repair,
    "pm_envs/BufferAging-v0": by_condition.buffer_with_aging,
    "pm_envs/AgeReplacement-v0": by_age.age_replacement,
    "pm_envs/Queue-v0": by_age.queue,
    "pm_envs/DiscreteQueue-v0": by_age.discrete_queue,
    "pm_envs/Inventory-v0": by_age.inventory,
    "pm_envs/InventoryUsage-v0": by_age.inventory_usage,
    "pm_envs/ProductYield-v0": by_condition.product_yield,
    "pm_envs/HiddenChamber-v0": hidden.chamber,
    "pm_envs/KOutOfN-v0": hidden.k_out_of_n,
    "pm_envs/Fleet-v0": fleet.fleet,
}


def draw_parameters(env_id: str, seed: int, machines: int | None = None) -> dict[str, Any]:
    """Draw the parameters of a plausible machine, to try an algorithm on more than the paper's own.

    Args:
        env_id: The short or full id of one of the ten finite systems, of HiddenChamber, KOutOfN or Fleet.
        seed: A whole number, 0 or more. One seed gives one machine, with a given version of NumPy.
        machines: The size of a fleet, which gets a crew for every six to nine. The default is four to seven.

    Returns:
        All of the environment's parameters, as JSON values.

    Raises:
        ValueError: If the environment has no family of machines, or a number is out of range.

    Example:
        .. code-block:: python

            env = gym.make("pm_envs/Inventory-v0", **pm_envs.draw_parameters("Inventory", seed=3))
    """
    env_id = full_id(env_id)
    if env_id not in FAMILIES:
        names = ", ".join(each.removeprefix("pm_envs/") for each in FAMILIES)
        raise ValueError(f"env_id: machines can be drawn for {names}; got {env_id}")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed: must be a whole number, 0 or more, got {seed!r}")
    if machines is not None and FAMILIES[env_id] is not fleet.fleet:
        raise ValueError(f"machines: only a fleet has several, and {env_id} is none")
    if machines is not None and not (isinstance(machines, Integral) and 1 <= machines <= MAX_MACHINES):
        raise ValueError(f"machines: must be a whole number from 1 to {MAX_MACHINES:,}, got {machines!r}")
    sizes = {} if machines is None else {"machines": int(machines)}
    # The id goes into the seed, so that the families do not all get the same sizes and units.
    rng = np.random.default_rng([zlib.crc32(env_id.encode()), int(seed)])
    return make_parameters(env_id, FAMILIES[env_id](Sampler(rng), **sizes))
