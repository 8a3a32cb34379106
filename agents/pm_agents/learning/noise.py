"""Weighing each state by its own noise, which the setting `noise_weights` turns on.

Costs near a bound dwarf the differences that matter near the start. So the network has one more output, the
logarithm of the mean absolute error of its value in that state, and errors count in inverse proportion to it.
"""

from typing import NamedTuple

import torch

FLOOR = 0.05  # As a share of the batch's spread, so that a state without noise gets no endless weight.
FIT_WEIGHT = 0.05  # Of the noise's own loss, beside that of the values.
LEAST_SIZE = 0.02  # Of an error, as a share of the mean, so that the logarithm of the noise has a bottom.
TINY = 1e-8


class Valuation(NamedTuple):
    """What a network makes of a batch of observations."""

    values: torch.Tensor
    log_noise: torch.Tensor


def weights_of(errors: torch.Tensor, log_noise: torch.Tensor) -> torch.Tensor:
    """The weight of each error: one over the noise of its state. No gradient goes through it."""
    floor = FLOOR * errors.detach().std(correction=0) + TINY
    return 1 / (log_noise.detach().exp() + floor)


def value_loss(errors: torch.Tensor, squared_errors: torch.Tensor, log_noise: torch.Tensor) -> torch.Tensor:
    """The weighted squared errors, through which the values learn, plus the Laplace likelihood of the noise.

    The first is divided by its own size, so that the balance of the two does not depend on the rewards' unit.
    """
    squared = (weights_of(errors, log_noise) * squared_errors).mean()
    sizes = errors.detach().abs()
    sizes = sizes + LEAST_SIZE * sizes.mean() + TINY
    laplace = (log_noise + sizes * torch.exp(-log_noise)).mean()
    return squared / (squared.detach() + TINY) + FIT_WEIGHT * laplace
