"""The network that a fleet's machines share, and the auction that turns its bids into requests."""

from itertools import pairwise
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule

from pm_envs.systems.fleet.system import FEATURES

FIRST_SPREAD = 0.5  # Of the embeddings that are summed.


class Appraisal(NamedTuple):
    """What the network says of each machine. Each has a row for each fleet, and a column for each machine."""

    values: torch.Tensor
    bids: torch.Tensor


class MachineWeights(torch.nn.Module):
    """Weights for each machine: a part that all share, plus one of its own, which says who it is."""

    def __init__(self, machines: int, shape: tuple[int, ...], first_spread: float) -> None:
        super().__init__()
        self.shared = torch.nn.Parameter(first_spread * torch.randn(shape))
        self.own = torch.nn.Parameter(first_spread * torch.randn(machines, *shape))

    def forward(self) -> torch.Tensor:
        """The weights, with the machines along the first axis."""
        return self.shared + self.own


class FleetNetwork(torch.nn.Module):
    """Gives each machine a value and a bid, at a cost in proportion to the fleet.

    Each machine's state is embedded, and the embeddings' sum goes through the hidden layers once. That gives
    a summary of the fleet, which each machine reads with the weights of its present state.

    Args:
        ramps: The slices of the range of wear, between whose ends a machine's weights are interpolated.
        net_arch: The width of the embeddings, and then those of the hidden layers.
    """

    def __init__(
        self, machines: int, ramps: int, net_arch: list[int], activation_fn: type[torch.nn.Module]
    ) -> None:
        super().__init__()
        self.machines, self.ramps = machines, ramps
        inputs = ramps + 1 + FEATURES
        self.embedding = MachineWeights(machines, (inputs, net_arch[0]), FIRST_SPREAD)
        self.hidden = torch.nn.Sequential(activation_fn())
        for before, after in pairwise(net_arch):
            self.hidden.extend([torch.nn.Linear(before, after), activation_fn()])
        self.value_weights = MachineWeights(machines, (inputs, net_arch[-1] + 1), 0)
        self.bid_weights = MachineWeights(machines, (inputs, net_arch[-1] + 1), 0)

    def forward(self, observations: torch.Tensor) -> Appraisal:
        """Appraise the machines in a batch of Fleet-v0's observations."""
        inputs = self._inputs(observations)
        embedded = inputs.flatten(1) @ self.embedding().flatten(0, 1) / self.machines**0.5
        summary = torch.nn.functional.pad(self.hidden(embedded), (0, 1), value=1)  # The 1 gives a bias.

        def read(weights: MachineWeights) -> torch.Tensor:
            by_input = (summary @ weights().flatten(0, 1).T).view_as(inputs)
            return (by_input * inputs).sum(dim=-1)

        return Appraisal(read(self.value_weights), read(self.bid_weights))

    def _inputs(self, observations: torch.Tensor) -> torch.Tensor:
        """For each machine: bumps along its wear while it works, and three numbers for when it is down."""
        wear, stopped, failed = observations.reshape(-1, self.machines, FEATURES).split(1, dim=-1)
        slice_ends = torch.arange(self.ramps + 1, device=wear.device)
        bumps = (1 - stopped - failed - (wear * self.ramps - slice_ends).abs_()).clamp_(min=0)
        return torch.cat([bumps, stopped, stopped * wear, failed], dim=-1)


class FleetPolicy(BasePolicy):
    """The SB3 policy of both algorithms: the crews go to the highest bids above 0."""

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.MultiBinary,
        lr_schedule: Schedule,
        crews: int,
        layout: dict[str, Any],
        use_sde: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **kwargs)
        (machines,) = action_space.shape
        self.crews, self.layout = min(crews, machines), layout
        self.network = FleetNetwork(machines, **layout)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"lr_schedule": self._dummy_schedule, "crews": self.crews, "layout": self.layout}
        return super()._get_constructor_parameters() | own

    def price(self, bids: torch.Tensor) -> torch.Tensor:
        """The highest bid that gets no crew, or 0 if a crew is left over, as a column."""
        return self._highest(bids)[:, -1:]

    def winners(self, bids: torch.Tensor) -> torch.Tensor:
        """A 1 for each machine that gets a crew, and a 0 for the others."""
        return (bids > self.price(bids)).to(torch.int8)

    def bids_to_beat(self, bids: torch.Tensor) -> torch.Tensor:
        """What each machine must bid more than to get a crew, given the others' bids."""
        lowest_winner, price = self._highest(bids)[:, -2:].split(1, dim=1)
        return torch.where(bids > price, price, lowest_winner)

    def _highest(self, bids: torch.Tensor) -> torch.Tensor:
        """One bid more than there are crews, in falling order. Those that are lacking or below 0 are 0."""
        return torch.nn.functional.pad(bids, (0, 1)).topk(self.crews + 1).values.clamp(min=0)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """The greedy requests for a batch of observations."""
        return self.winners(self.network(observations).bids)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        bids = self.network(observation.float()).bids
        return self.winners(bids if deterministic else bids + logistic_noise(bids))


def logistic_noise(bids: torch.Tensor) -> torch.Tensor:
    """Noise with which a bid passes a price with the chance sigmoid(bid - price)."""
    return torch.rand_like(bids).logit_(eps=1e-7)
