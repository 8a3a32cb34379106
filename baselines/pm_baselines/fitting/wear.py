"""Wear matrices from steps whose conditions are seen, in every step or now and then."""

from dataclasses import dataclass, field, replace

import numpy as np

from pm_baselines.fitting.hmm import Hmm, baum_welch
from pm_baselines.fitting.hmm_errors import standard_errors
from pm_baselines.fitting.log import Log
from pm_baselines.fitting.steps import FIRST_MOVE, PM_MOVE, UNSEEN, Steps
from pm_envs.files.text import notify

MAX_HIDDEN = 20
SAMPLE_STEPS = 40_000  # A first fit is made on so many.
_WORK = 2 * 10**9  # Steps times states squared, in each stage of a fit: a few seconds.
_NEGLIGIBLE_COUNT = 0.01


@dataclass(frozen=True)
class Wear:
    """Fitted wear.

    Attributes:
        matrices: A transition matrix for each operation, and then one for PM.
        errors: Their standard errors.
        visits: For each matrix, how many steps began in each condition.
        pm_fitted: Whether the matrix for PM was fitted, and not given.
        emissions: The chance of each symbol in each working condition, where conditions are hidden.
        emission_errors: Their standard errors.
        figures: Scores of the fit.
    """

    matrices: np.ndarray
    errors: np.ndarray
    visits: np.ndarray
    pm_fitted: bool
    emissions: np.ndarray | None = None
    emission_errors: np.ndarray | None = None
    figures: dict[str, float] = field(default_factory=dict)


def perfect_pm(states: int) -> np.ndarray:
    """The matrix of a PM that always restores the new condition."""
    matrix = np.zeros((states, states))
    matrix[:, 0] = 1
    return matrix


def seen_wear(log: Log, steps: Steps, operations: int, states: int, pm_effect: np.ndarray | None) -> Wear:
    """Fit wear by maximum likelihood. Where every condition is seen, that is each move's share of its row.

    Args:
        log: The log, for messages.
        steps: Its steps.
        operations: The number of operations.
        states: The number of conditions, with failure.
        pm_effect: The matrix for PM, or None to fit it.
    """
    check_direction(log, steps)
    if (steps.seen == UNSEEN).any():
        return _wear_between_inspections(log, steps, operations, states, pm_effect)
    counts = np.zeros((operations + 2, states, states))
    before = np.where(steps.fresh, 0, np.roll(steps.seen, 1))
    np.add.at(counts, (steps.moves, before, steps.seen), 1)
    counts = counts[:FIRST_MOVE]
    visits = counts.sum(axis=-1)
    sizes = np.maximum(visits, 1)[..., None]
    shares = counts / sizes
    errors = np.maximum(np.sqrt(shares * (1 - shares) / sizes), 1 / sizes)
    return Wear(shares, errors, visits, pm_fitted=pm_effect is None)


def _seen_changes(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The steps that show a working condition after another, with no renewal between, and each change."""
    places = np.flatnonzero((steps.seen != UNSEEN) | steps.fresh | (steps.moves == PM_MOVE))
    after = steps.seen[places]
    before = np.roll(after, 1)
    only_worked = (steps.moves[places] >= 0) & ~steps.fresh[places]
    comparable = only_worked & (before >= 0) & (after >= 0)
    return places[comparable], (after - before)[comparable]


def check_direction(log: Log, steps: Steps) -> None:
    """Refuse conditions that mostly improve with use, and warn if some do."""
    places, changes = _seen_changes(steps)
    improves, worsens = changes < 0, changes > 0
    if not improves.any():
        return
    place = log.place(steps.rows[places[improves.argmax()]])
    if improves.sum() > 2 * worsens.sum():
        fix = "if the numbers count down as a machine wears, list them from new to failed with --conditions"
        raise ValueError(f"{place}: the condition mostly improves with use; {fix}")
    cause = f"the condition improves without maintenance, in {improves.sum():,} rows in all"
    notify(f"{place}: {cause}; they were counted as wear, so add any PM or repair that the log lacks")


def _wear_between_inspections(
    log: Log, steps: Steps, operations: int, states: int, pm_effect: np.ndarray | None
) -> Wear:
    """Runs with no condition are hidden steps. Dropping them would overstate failure, always seen."""
    if states > MAX_HIDDEN:
        place = log.place(steps.rows[(steps.seen == UNSEEN).argmax()])
        raise ValueError(
            f"{place}: the condition is missing; with over {MAX_HIDDEN} conditions each run needs one"
        )
    _, changes = _seen_changes(steps)
    matrices, free = first_guess(operations, states, pm_effect, one_way=bool((changes >= 0).all()))
    hmm = Hmm.of(matrices, free, emissions=np.eye(states - 1), free_emissions=False)
    impossible = np.isinf(hmm.expect(steps).log_likelihoods)
    if impossible.any():
        cause = "the condition cannot follow from the rows before it; a PM must not make it worse"
        raise ValueError(f"{log.place(steps.rows[impossible.argmax()])}: {cause}, nor contradict pm_effect")
    hmm = baum_welch(hmm, steps.sample(SAMPLE_STEPS), passes=150).hmm
    return replace(final_fit(hmm, steps), emissions=None, emission_errors=None)


def first_guess(
    operations: int, states: int, pm_effect: np.ndarray | None, one_way: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A matrix for each move, from which Baum-Welch can start, and which of their entries it is to fit.

    With `one_way`, no operation improves the condition. A PM never worsens it.
    """
    anywhere = np.ones((states, states), bool)
    free = np.zeros((operations + 2, states, states), bool)
    free[:operations] = np.triu(anywhere) if one_way else anywhere
    free[PM_MOVE] = np.tril(anywhere)
    free[:, -1] = False  # No step begins in failure.
    free[FIRST_MOVE, 0] = True

    distances = np.abs(np.subtract.outer(range(states), range(states)))
    matrices = free * 0.2**distances
    matrices[PM_MOVE] = free[PM_MOVE] * 0.3 ** np.arange(states)
    matrices[~free.any(axis=-1), 0] = 1  # Unused rows must sum to 1 too.
    if pm_effect is not None:
        matrices[PM_MOVE], free[PM_MOVE] = pm_effect, False
    return matrices / matrices.sum(axis=-1, keepdims=True), free


def affordable_passes(hmm: Hmm, steps: Steps) -> int:
    """How many passes over the steps one stage of a fit may take."""
    return int(np.clip(_affordable_steps(hmm) / len(steps), 30, 1500))


def _affordable_steps(hmm: Hmm) -> int:
    return _WORK // max(hmm.states, 5) ** 2


def final_fit(hmm: Hmm, steps: Steps) -> Wear:
    """Run Baum-Welch on all of the steps, and add the standard errors."""
    hmm, _, converged = baum_welch(hmm, steps, 2 * affordable_passes(hmm, steps))
    if not converged:
        notify(
            "the likelihood was still rising slowly when the fit stopped; fewer conditions may fit as well"
        )
    log_likelihoods, counts = hmm.expect(steps)
    errors = standard_errors(hmm, steps, _affordable_steps(hmm))
    if np.isnan(errors).any():
        notify(
            "no standard errors: the model has too many entries, or more conditions than the log tells apart"
        )
    cleaned = hmm.with_rows(np.where(counts < _NEGLIGIBLE_COUNT, 0, hmm.rows))
    matrices, emissions = hmm.split(cleaned.rows)
    matrix_errors, emission_errors = hmm.split(errors)
    matrix_counts, _ = hmm.split(counts)
    free_in_matrices, _ = hmm.split(hmm.free)
    return Wear(
        matrices=matrices[:FIRST_MOVE],
        errors=matrix_errors[:FIRST_MOVE],
        visits=matrix_counts[:FIRST_MOVE].sum(axis=-1),
        pm_fitted=bool(free_in_matrices[PM_MOVE].any()),
        emissions=emissions,
        emission_errors=emission_errors,
        figures={"log_likelihood": float(log_likelihoods.sum())},
    )
