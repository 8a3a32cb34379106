"""Muon's update for hidden layers (Jordan et al., 2024).

It is the gradient's momentum with all singular values brought near 1. A few directions would otherwise
take up most of each update, and the fine differences between neighbouring states would be learnt last.
"""

from collections.abc import Iterable

import torch

MOMENTUM = 0.95
NEWTON_SCHULZ_STEPS = 5
NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.775, 2.0315)


class Muon:
    """Updates some weight matrices in place of the optimiser. Its short memory is not saved with an agent."""

    def __init__(self, weights: Iterable[torch.Tensor]) -> None:
        self.weights = list(weights)
        self.momenta = [torch.zeros_like(weight) for weight in self.weights]

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Update each matrix, and clear its gradient so that the optimiser passes it over."""
        for weight, momentum in zip(self.weights, self.momenta, strict=True):
            assert weight.grad is not None
            momentum.lerp_(weight.grad, 1 - MOMENTUM)
            momentum.masked_fill_(momentum.abs() < 1e-15, 0)  # Or it would fade into slow subnormal numbers.
            weight.sub_(orthogonalised(weight.grad.lerp(momentum, MOMENTUM)), alpha=learning_rate)
            weight.grad = None


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with its singular values brought near 1, by repeating X <- aX + (bA + cAA)X with A = XX'."""
    a, b, c = NEWTON_SCHULZ_COEFFICIENTS
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(NEWTON_SCHULZ_STEPS):
        square = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(square, square, square, beta=b, alpha=c), matrix, beta=a)
    return matrix
