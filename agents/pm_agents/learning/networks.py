"""The parts that our agents' networks have beyond SB3's."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

SMALLEST_RANGE = 1e-6  # Of an observation, so that a constant one causes no division by zero.
FAR_OUTSIDE = 1e20
FINE_RATIO = 0.66  # Each fine ramp ends this many times as far from the start as the one before.


class Ramps(BaseFeaturesExtractor):
    """The network's input: each observation mapped to [-1, 1], and then the same as several ramps.

    The observation's range is cut into equal slices. Each ramp rises from -1 to 1 across one slice, and is
    flat outside it. A sharp threshold is then easy to learn. A good policy keeps a queue or a stock near
    where it starts, so fine ramps can be added, whose slices get ever narrower towards that value.

    Args:
        observation_space: It gives the range of each observation.
        ramps: The number of equal slices.
        fine_ramps: The number of fine slices on each side of `start`.
        start: The observation at the start of an episode. It is needed only for fine ramps.
    """

    matrix: torch.Tensor
    offsets: torch.Tensor

    def __init__(
        self, observation_space: spaces.Box, ramps: int, fine_ramps: int = 0, start: np.ndarray | None = None
    ) -> None:
        low, high = torch.tensor(observation_space.low), torch.tensor(observation_space.high)
        span = (high - low).clamp(min=SMALLEST_RANGE)
        # As shares of the range. The first ramp spans all of it.
        relative_widths = torch.tensor([1.0] + [1 / ramps for _ in range(ramps)])
        relative_centres = torch.tensor([0.5] + [(index + 0.5) / ramps for index in range(ramps)])
        widths = relative_widths[:, None] * span
        centres = relative_centres[:, None] * span + low
        if fine_ramps:
            for bound in (low, high):
                fine_widths, fine_centres = _fine_slices(torch.tensor(start), bound, fine_ramps)
                widths, centres = torch.cat([widths, fine_widths]), torch.cat([centres, fine_centres])
        super().__init__(observation_space, features_dim=widths.numel())
        self.register_buffer("matrix", torch.eye(len(low)).repeat(1, len(widths)) * (2 / widths).ravel())
        self.register_buffer("offsets", (-2 * centres / widths).ravel())

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """2 (observation - centre) / width for each ramp, cut off at -1 and 1."""
        return torch.addmm(self.offsets, observations, self.matrix).clamp_(-1, 1)


class Bumps(Ramps):
    """`Ramps`, with a bump for each slice in place of its ramp.

    A bump is 1 at its slice's centre, and falls to 0 one width away. An update then changes only the states
    near those that it is about, so small differences between neighbours are not washed out.
    """

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Each observation mapped to [-1, 1], and then the bumps."""
        positions = torch.addmm(self.offsets, observations, self.matrix)
        bumps = (1 - positions.abs() / 2).clamp_(min=0)
        bumps[:, : observations.shape[1]] = positions[:, : observations.shape[1]].clamp(-1, 1)
        return bumps


def _fine_slices(start: torch.Tensor, bound: torch.Tensor, count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """The widths and the centres of slices that lead from near a bound to the start, with a row for each."""
    shares = torch.tensor([FINE_RATIO ** (index + 1) for index in range(count)] + [0.0])
    edges = start + shares[:, None] * (bound - start)
    widths = edges.diff(dim=0).abs()
    centres, is_empty = (edges[1:] + edges[:-1]) / 2, widths < SMALLEST_RANGE
    # Where the start is at the bound there is no room. Such a slice is put far outside, where it is constant.
    return widths.masked_fill(is_empty, 1), centres.masked_fill(is_empty, FAR_OUTSIDE)


class Dueling(torch.nn.Linear):
    """A last layer with one more output, the state's value, which all actions share."""

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        """Each action's value: the state's value plus the action's advantage over the mean action."""
        outputs = super().forward(hidden)
        value, advantages = outputs[:, :1], outputs[:, 1:]
        return value + advantages - advantages.mean(dim=1, keepdim=True)


class DuelingPolicy(DQNPolicy):
    """SB3's policy for DQN, with a `Dueling` last layer."""

    def make_q_net(self) -> QNetwork:
        """SB3's network, with its last layer replaced."""
        return with_dueling(super().make_q_net())


def with_dueling(network: Any) -> QNetwork:
    """Replace the last layer of SB3's Q network by a `Dueling` one, and return the network."""
    last = network.q_net[-1]
    network.q_net[-1] = Dueling(last.in_features, 1 + last.out_features)
    return network


def on_distinct_rows(
    network: Callable[[torch.Tensor], torch.Tensor], observations: torch.Tensor
) -> torch.Tensor:
    """`network(observations)`, computed once for each distinct row. In a finite system most rows repeat."""
    # Sorting one number for each row is many times quicker than sorting the rows.
    keys = observations.numpy().view(np.uint32) @ _hash_factors(observations.shape[1])
    distinct_keys, places = np.unique(keys, return_inverse=True)
    rows = np.empty(len(distinct_keys), int)
    rows[places] = np.arange(len(keys))
    outputs = network(observations.index_select(0, torch.from_numpy(rows)))
    return outputs.index_select(0, torch.from_numpy(places))


@lru_cache
def _hash_factors(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)
