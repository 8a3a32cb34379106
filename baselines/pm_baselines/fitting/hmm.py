"""Baum-Welch for a hidden Markov model with one transition matrix for each move.

The last state is failure, which is always seen. Each EM step is one scaled forward-backward pass (Rabiner,
1989), and pairs of steps are extrapolated as in SQUAREM (Varadhan and Roland, 2008).
"""

from dataclasses import dataclass, replace

import numpy as np

from pm_baselines.fitting.steps import Steps
from pm_envs.core.compiled import compiled

MAX_ERRORS = 1000  # Entries whose standard errors are worth a pass each.
PRIOR = 1e-3  # A count added to each free entry, so that a held-out step is never impossible.


@compiled
def _forward_backward(
    matrices: np.ndarray,
    shows: np.ndarray,
    moves: np.ndarray,
    seen: np.ndarray,
    fresh: np.ndarray,
    pairs: np.ndarray,
    showings: np.ndarray,
) -> np.ndarray:
    """Each step's chance given the earlier ones. Adds to `pairs` the expected counts over their chances."""
    steps, states = len(moves), matrices.shape[1]
    forward, chances = np.zeros((steps, states)), np.ones(steps)
    for t in range(steps):
        move, total = moves[t], 0.0
        for y in range(states):
            prior = 0.0
            if fresh[t]:
                prior = matrices[move, 0, y]
            else:
                for x in range(states - 1):
                    prior += forward[t - 1, x] * matrices[move, x, y]
            forward[t, y] = prior * shows[seen[t], y]
            total += forward[t, y]
        chances[t] = total
        if total <= 0.0:
            return chances
        for y in range(states):
            share = forward[t, y] / total
            forward[t, y] = share if share > 1e-150 else 0.0  # Subnormal numbers are slow.

    backward, ahead = np.ones(states), np.empty(states)
    for t in range(steps - 1, -1, -1):
        move, scale = moves[t], 1.0 / chances[t]
        for y in range(states):
            showings[seen[t], y] += forward[t, y] * backward[y]
            ahead[y] = shows[seen[t], y] * backward[y] * scale if forward[t, y] > 0.0 else 0.0
        if fresh[t]:
            for y in range(states):
                pairs[move, 0, y] += ahead[y]
                backward[y] = 1.0
            continue
        for x in range(states - 1):
            total = 0.0
            for y in range(states):
                total += matrices[move, x, y] * ahead[y]
                pairs[move, x, y] += forward[t - 1, x] * ahead[y]
            backward[x] = total if total > 1e-150 else 0.0
    return chances


@dataclass(frozen=True)
class Hmm:
    """All of the model's probabilities as the rows of one array, padded with zeros."""

    rows: np.ndarray
    free: np.ndarray
    """Which entries are fitted. A row that has none is fixed; the rest of any other row is 0."""
    states: int
    symbols: int

    @staticmethod
    def of(matrices: np.ndarray, free: np.ndarray, emissions: np.ndarray, free_emissions: bool) -> "Hmm":
        """`matrices` has a matrix for each move; `emissions` has a row for each working state."""
        states, symbols = matrices.shape[-1], emissions.shape[-1]
        rows = _stack(matrices, emissions)
        return Hmm(rows, _stack(free, np.full(emissions.shape, free_emissions)) > 0, states, symbols)

    def split(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An array like `rows` as matrices and emissions."""
        working = self.states - 1
        matrices = rows[:-working, : self.states].reshape(-1, self.states, self.states)
        return np.ascontiguousarray(matrices), rows[-working:, : self.symbols]

    def expect(self, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """Each step's log-likelihood, and the expected count of each entry."""
        matrices, emissions = self.split(self.rows)
        shows = np.zeros((self.symbols + 2, self.states))
        shows[:-2, :-1], shows[-2, :-1], shows[-1, -1] = emissions.T, 1, 1  # Then UNSEEN and FAILED.
        pairs, showings = np.zeros_like(matrices), np.zeros_like(shows)
        chances = _forward_backward(matrices, shows, steps.moves, steps.seen, steps.fresh, pairs, showings)
        with np.errstate(divide="ignore"):
            return np.log(chances), _stack(pairs * matrices, showings[:-2, :-1].T)

    def with_rows(self, weights: np.ndarray) -> "Hmm":
        """With the free entries in proportion to the weights."""
        weights = weights * self.free
        sums = weights.sum(axis=1, keepdims=True)
        return replace(self, rows=np.divide(weights, sums, out=self.rows.copy(), where=sums > 0))

    def improved(self, steps: Steps) -> tuple["Hmm", float]:
        """One EM step, and the objective before it."""
        likelihoods, counts = self.expect(steps)
        return self.with_rows(counts + PRIOR), likelihoods.sum() + PRIOR * np.log(self.rows[self.free]).sum()


def _stack(matrices: np.ndarray, emissions: np.ndarray) -> np.ndarray:
    width = max(matrices.shape[-1], emissions.shape[-1])
    parts = (matrices.reshape(-1, matrices.shape[-1]), emissions)
    return np.vstack([np.pad(part.astype(float), ((0, 0), (0, width - part.shape[1]))) for part in parts])


def baum_welch(hmm: Hmm, steps: Steps, passes: int, tolerance: float = 0.01) -> tuple[Hmm, float, bool]:
    """The fitted model, its objective, and whether a round of three passes gained less than the tolerance."""
    best, reach = -np.inf, 4.0
    for _ in range(max(passes // 3, 1)):
        once, start = hmm.improved(steps)
        twice, reached = once.improved(steps)
        if start - best < tolerance and reached - start < tolerance:
            return twice, reached, True
        first = once.rows - hmm.rows
        second = twice.rows - once.rows - first
        length = np.clip(np.linalg.norm(first) / (np.linalg.norm(second) + 1e-300), 1, reach)
        leap = np.maximum(hmm.rows + 2 * length * first + length**2 * second, twice.rows / 10)
        landed, objective = hmm.with_rows(leap).improved(steps)
        best = start
        hmm, reach = (landed, reach * 2) if objective >= reached else (twice, max(length / 4, 2))
    return hmm, reached, False


def standard_errors(hmm: Hmm, steps: Steps, most: int) -> np.ndarray:
    """From the observed information, by differences of the exact score; NaN off a maximum, or if too many.

    That takes a pass for each entry, so it is measured on a sample where it would take over `most` steps.
    """
    counts = hmm.expect(steps)[1]
    largest = (counts * hmm.free).argmax(axis=1)
    varied = hmm.free & (counts >= 1)  # Others are at the boundary, where the normal theory does not hold.
    varied[np.arange(len(varied)), largest] = False
    rows, columns = np.nonzero(varied)
    if len(rows) > MAX_ERRORS:
        return np.where(hmm.free, np.nan, 0)
    sample = steps.sample(max(most // max(len(rows), 1), 20_000))

    def score(values: np.ndarray) -> np.ndarray:
        counts = replace(hmm, rows=values).expect(sample)[1]
        return counts[rows, columns] / values[rows, columns] - (
            counts[rows, largest[rows]] / values[rows, largest[rows]]
        )

    centre, information = score(hmm.rows), np.zeros((len(rows), len(rows)))
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        moved, step = hmm.rows.copy(), 1e-5 * hmm.rows[row, column]
        moved[row, column] += step
        moved[row, largest[row]] -= step
        information[k] = (centre - score(moved)) / step * len(steps) / len(sample)
    # An entry that the data do not pin down keeps about the spread of a uniform draw.
    information = (information + information.T) / 2 + 12 * np.eye(len(rows))
    if len(rows) and np.linalg.eigvalsh(information).min() <= 0:
        return np.where(hmm.free, np.nan, 0)
    covariance, variances = np.linalg.inv(information), np.zeros(hmm.rows.shape)
    variances[rows, columns] = covariance.diagonal()
    for row in np.unique(rows):
        variances[row, largest[row]] = covariance[np.ix_(rows == row, rows == row)].sum()
    visits = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return np.maximum(np.sqrt(variances), hmm.free / visits)
