"""Batches of observations, which wrappers may have turned into dicts or tuples of arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def map_arrays(function: Callable[[Any], Any], observations: Any) -> Any:
    """Apply a function to each array of an observation, or of a batch of them."""
    if isinstance(observations, Mapping):
        return {name: map_arrays(function, part) for name, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(map_arrays(function, part) for part in observations)
    return function(observations)


def stack(observations: Sequence[Any]) -> Any:
    """Join single observations into a batch."""
    first = observations[0]
    if isinstance(first, Mapping):
        return {name: stack([each[name] for each in observations]) for name in first}
    if isinstance(first, tuple):
        return tuple(stack(parts) for parts in zip(*observations, strict=True))
    return np.array(observations)


def rows(observations: Any, index: Any) -> Any:
    """Pick one observation of a batch by a number, or several by a slice or a list."""
    return map_arrays(lambda array: array[index], observations)


def are_equal(first: Any, second: Any) -> bool:
    """Whether two observations, or two actions, have the same values."""
    if isinstance(first, Mapping):
        return first.keys() == second.keys() and all(are_equal(first[name], second[name]) for name in first)
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(are_equal, first, second))
    return np.array_equal(first, second)
