"""A small batch of real observations, on which a policy's form is tried."""

import copy
import itertools
from typing import Any

import numpy as np

from pm_baselines.scoring.batches import map_arrays, stack
from pm_baselines.scoring.wrappers import Wrappers

STEPS_APART = 3


def sample_batch(wrappers: Wrappers) -> tuple[Any, np.ndarray]:
    """Return observations and masks as a policy gets them, along a trajectory of random actions.

    The batch's size is no length of an observation or of a row of actions. So the answer of a function that
    takes the batch for one observation cannot have the right shape by chance.
    """
    env = wrappers.bare_env()
    wrapped, space = wrappers.around(env), copy.deepcopy(wrappers.action_space)
    space.seed(0)
    observation = wrapped.reset(seed=0)

    lengths = {len(wrapped.masks()), getattr(space, "n", 0), *(space.shape or ())}
    map_arrays(lambda array: lengths.update(array.shape), observation)
    size = next(size for size in itertools.count(5) if size not in lengths)

    observations, masks = [], []
    for _ in range(size * STEPS_APART):
        observations.append(observation)
        masks.append(wrapped.masks())
        observation, terminated = wrapped.step(space.sample())
        if terminated:
            observation = wrapped.reset()
    return stack(observations[::STEPS_APART]), np.array(masks[::STEPS_APART])
