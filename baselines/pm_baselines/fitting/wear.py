"""Wear matrices from seen conditions, or from symbols."""

from dataclasses import dataclass, field, replace

import numpy as np

from pm_baselines.fitting.hmm import Hmm, baum_welch, standard_errors
from pm_baselines.fitting.log import Log
from pm_baselines.fitting.steps import FAILED, FIRST_MOVE, PM_MOVE, UNSEEN, Steps
from pm_envs.files.text import notify

MAX_HIDDEN = 20
SCREENED = 40_000  # Steps on which the restarts compete.
WORK = 2 * 10**9  # Steps times states squared, in each stage of a fit: a few seconds.


@dataclass(frozen=True)
class Wear:
    """A matrix for each operation and then one for PM, with their errors and the visits to each row."""

    matrices: np.ndarray
    errors: np.ndarray
    visits: np.ndarray
    pm_fitted: bool
    emissions: np.ndarray | None = None
    emission_errors: np.ndarray | None = None
    figures: dict[str, float] = field(default_factory=dict)


def perfect_pm(states: int) -> np.ndarray:
    return np.eye(states)[np.zeros(states, int)]


def count_wear(log: Log, steps: Steps, operations: int, states: int, pm_effect: np.ndarray | None) -> Wear:
    """Shares of the moves seen, which maximise the likelihood. `pm_effect` is fitted unless given."""
    _check_direction(log, steps)
    if (steps.seen == UNSEEN).any():
        return _wear_between_inspections(log, steps, operations, states, pm_effect)
    counts = np.zeros((operations + 2, states, states))
    np.add.at(counts, (steps.moves, np.where(steps.fresh, 0, np.roll(steps.seen, 1)), steps.seen), 1)
    counts = counts[:FIRST_MOVE]
    visits = counts.sum(axis=-1)
    sizes = np.maximum(visits, 1)[..., None]
    shares = counts / sizes
    errors = np.maximum(np.sqrt(shares * (1 - shares) / sizes), 1 / sizes)
    return Wear(shares, errors, visits, pm_fitted=pm_effect is None)


def _known_wear(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The steps with a working condition seen, and its change since the last one, with no PM between."""
    marks = np.flatnonzero((steps.seen != UNSEEN) | steps.fresh | (steps.moves == PM_MOVE))
    seen, plain = steps.seen[marks], (steps.moves[marks] >= 0) & ~steps.fresh[marks]
    known = plain & (seen >= 0) & (np.roll(seen, 1) >= 0)
    return marks[known], (seen - np.roll(seen, 1))[known]


def _check_direction(log: Log, steps: Steps) -> None:
    places, changes = _known_wear(steps)
    if not (better := changes < 0).any():
        return
    place = log.place(steps.rows[places[better.argmax()]])
    if better.sum() > 2 * (changes > 0).sum():
        fix = "if the numbers count down as a machine wears, list them from new to failed with --conditions"
        raise ValueError(f"{place}: the condition mostly improves with use; {fix}")
    cause = f"the condition improves without maintenance, in {better.sum():,} rows in all"
    notify(f"{place}: {cause}; they were counted as wear, so add any PM or repair that the log lacks")


def _structure(
    operations: int, states: int, pm_effect: np.ndarray | None, one_way: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A first guess at the matrices, and their free entries."""
    ones = np.ones((states, states))
    free = np.stack([*[np.triu(ones) if one_way else ones] * operations, np.tril(ones), 0 * ones])
    free[:, -1], free[FIRST_MOVE, 0] = 0, 1
    distance = np.abs(np.subtract.outer(range(states), range(states)))
    guess = free * 0.2**distance
    guess[PM_MOVE] = free[PM_MOVE] * 0.3 ** np.arange(states)
    guess[:, :, 0] += guess.sum(axis=-1) == 0
    if pm_effect is not None:
        guess[PM_MOVE], free[PM_MOVE] = pm_effect, 0
    return guess / guess.sum(axis=-1, keepdims=True), free > 0


def _passes(hmm: Hmm, steps: Steps) -> int:
    return int(np.clip(WORK / (len(steps) * max(hmm.states, 5) ** 2), 30, 1500))


def _finished(hmm: Hmm, steps: Steps) -> Wear:
    hmm, _, converged = baum_welch(hmm, steps, 2 * _passes(hmm, steps))
    if not converged:
        notify(
            "the likelihood was still rising slowly when the fit stopped; fewer conditions may fit as well"
        )
    likelihoods, counts = hmm.expect(steps)
    errors = standard_errors(hmm, steps, WORK // max(hmm.states, 5) ** 2)
    if np.isnan(errors).any():
        notify(
            "no standard errors: the model has too many entries, or more conditions than the log tells apart"
        )
    cleaned = hmm.with_rows(np.where(counts < 0.01, 0, hmm.rows))
    (matrices, emissions), (errors, emission_errors) = hmm.split(cleaned.rows), hmm.split(errors)
    return Wear(
        matrices[:FIRST_MOVE],
        errors[:FIRST_MOVE],
        hmm.split(counts)[0][:FIRST_MOVE].sum(axis=-1),
        bool(hmm.split(hmm.free)[0][PM_MOVE].any()),
        emissions,
        emission_errors,
        {"log_likelihood": float(likelihoods.sum())},
    )


def _wear_between_inspections(
    log: Log, steps: Steps, operations: int, states: int, pm_effect: np.ndarray | None
) -> Wear:
    """Runs with no condition are hidden steps. To drop them would overstate failure, always seen."""
    if states > MAX_HIDDEN:
        place = log.place(steps.rows[(steps.seen == UNSEEN).argmax()])
        raise ValueError(
            f"{place}: the condition is missing; with over {MAX_HIDDEN} conditions each run needs one"
        )
    one_way = not (_known_wear(steps)[1] < 0).any()
    hmm = Hmm.of(*_structure(operations, states, pm_effect, one_way), np.eye(states - 1), False)
    if (impossible := np.isinf(hmm.expect(steps)[0])).any():
        cause = "the condition cannot follow from the rows before it; a PM must not make it worse"
        raise ValueError(f"{log.place(steps.rows[impossible.argmax()])}: {cause}, nor contradict pm_effect")
    hmm = baum_welch(hmm, steps.sample(SCREENED), 150)[0]
    return replace(_finished(hmm, steps), emissions=None, emission_errors=None)


def hidden_wear(
    log: Log,
    steps: Steps,
    shape: tuple[int, int, int],
    pm_effect: np.ndarray | None,
    restarts: int,
    seed: int,
) -> Wear:
    """`shape` counts operations, states and symbols. Unless given, PM resets, or is fitted if that pays."""
    operations, states, symbols = shape
    machines = log.machines.codes[steps.rows]
    since_first = np.arange(len(steps)) - np.searchsorted(machines, machines)
    held_out = since_first >= 0.8 * np.bincount(machines)[machines]
    training = steps.taking(~held_out)
    sample, rng = training.sample(SCREENED), np.random.default_rng(seed)

    matrices, free = _structure(operations, states, pm_effect, one_way=True)
    guesses = (_guess(matrices, free, sample, symbols, rng, noise=min(k, 3) / 3) for k in range(restarts))
    screened = [baum_welch(hmm, sample, min(60, _passes(hmm, sample)), 0.05)[:2] for hmm in guesses]
    leaders = sorted(screened, key=lambda result: -result[1])[:2]
    raced = [baum_welch(hmm, sample, _passes(hmm, sample) // 8)[:2] for hmm, _ in leaders]
    hmm = max(raced, key=lambda result: result[1])[0]
    if pm_effect is None:
        hmm = _reset_unless_worse(hmm, training.sample(5 * SCREENED))
    hmm = baum_welch(hmm, training, _passes(hmm, training) // 2)[0]

    wear = _finished(hmm, steps)
    if not (scored := held_out & (steps.seen != UNSEEN)).any():
        return wear
    tallies = np.bincount(training.seen % (symbols + 2), minlength=symbols + 2) + 0.5
    tallies[UNSEEN] = 0
    figures = {
        "held_out_records": int(scored.sum()),
        "held_out_log_likelihood": float(hmm.expect(steps)[0][scored].mean()),
        "held_out_log_likelihood_without_wear": float(
            np.log(tallies[steps.seen[scored]] / tallies.sum()).mean()
        ),
    }
    return replace(wear, figures=wear.figures | figures)


def _guess(
    matrices: np.ndarray, free: np.ndarray, steps: Steps, symbols: int, rng: np.random.Generator, noise: float
) -> Hmm:
    """A start in which worse states show the symbols that come later after maintenance, blurred by noise."""
    renewed = steps.fresh | (steps.moves == PM_MOVE)
    ages = np.arange(len(steps)) - np.maximum.accumulate(np.where(renewed, np.arange(len(steps)), 0))
    shown = (steps.seen != UNSEEN) & (steps.seen != FAILED)
    tallies = np.bincount(steps.seen[shown], minlength=symbols)
    ranks = (
        (np.bincount(steps.seen[shown], ages[shown], symbols) / np.maximum(tallies, 1)).argsort().argsort()
    )
    centres = np.linspace(0, symbols - 1, matrices.shape[-1] - 1)[:, None]
    emissions = 0.02 + np.exp(-np.abs(ranks - centres) * 2 * len(centres) / symbols)
    hmm = Hmm.of(matrices, free, emissions, free_emissions=True)
    return hmm.with_rows(hmm.rows * np.exp(1.5 * noise * rng.standard_normal(hmm.rows.shape)))


def _reset_unless_worse(hmm: Hmm, steps: Steps) -> Hmm:
    """A PM that resets, unless the Bayesian information criterion prefers the fitted one."""
    (matrices, emissions), free = hmm.split(hmm.rows.copy()), hmm.split(hmm.free.copy())[0]
    entries = free[PM_MOVE].sum() - (hmm.states - 1)
    matrices[PM_MOVE], free[PM_MOVE] = perfect_pm(hmm.states), False
    passes = _passes(hmm, steps) // 4
    reset, plain, _ = baum_welch(Hmm.of(matrices, free, emissions, free_emissions=True), steps, passes)
    hmm, richer, _ = baum_welch(hmm, steps, passes)
    penalty = entries / 2 * np.log(max((steps.moves == PM_MOVE).sum(), 3))
    return hmm if richer - plain > penalty else reset
