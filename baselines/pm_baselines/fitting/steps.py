"""A log as the steps of a Markov chain: what was done in each, and what was seen after it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pm_baselines.fitting.log import FAILURE, NEW, PM, REPAIR, RUN, Labels, Log, label_key
from pm_envs.core.parameters import unknown
from pm_envs.files.text import notify

MAX_OPERATIONS, MAX_CONDITIONS, MAX_SYMBOLS = 100, 200, 50
PM_MOVE, FIRST_MOVE = -2, -1  # After the operations' moves. The first step draws an unknown condition.
UNSEEN, FAILED = -2, -1  # After the working conditions, or after the symbols.


@dataclass(frozen=True)
class Steps:
    moves: np.ndarray
    seen: np.ndarray
    fresh: np.ndarray
    """Whether the step begins in the new condition, whatever came before."""
    rows: np.ndarray
    """Each step's place in the log."""

    def __len__(self) -> int:
        return len(self.moves)

    def taking(self, kept: np.ndarray) -> "Steps":
        """Some of the steps. Where one follows a gap, the condition before it is unknown."""
        cut = (np.diff(np.flatnonzero(kept), prepend=-2) > 1) & ~self.fresh[kept]
        moves = np.where(cut, FIRST_MOVE, self.moves[kept])
        return Steps(moves, self.seen[kept], self.fresh[kept] | cut, self.rows[kept])

    def sample(self, size: int, run: int = 1000) -> "Steps":
        """About so many steps, in runs spread evenly over the log."""
        every = max(round(len(self) / size), 1)
        return self.taking(np.arange(len(self)) // run % every == 0)


def before(values: np.ndarray, firsts: np.ndarray, fill: int | bool) -> np.ndarray:
    """The value in the same machine's previous row."""
    return np.where(firsts, fill, np.roll(values, 1))


def operations_of(log: Log) -> Labels:
    worked = log.events <= FAILURE
    if not log.has("operation"):
        return Labels(np.where(worked, 0, -1), ["run"])
    column = log.labels("operation")
    used = sorted(set(column.codes[worked].tolist()) - {-1}, key=lambda code: _natural(column.names[code]))
    if not 1 <= len(used) <= MAX_OPERATIONS:
        raise ValueError(
            f"{log.records.sheet.name}: must have 1 to {MAX_OPERATIONS} operations, got {len(used):,}"
        )
    numbers = np.full(len(column.names) + 1, -1)
    numbers[used] = range(len(used))
    codes = np.where((log.events == FAILURE) & (len(used) == 1), 0, numbers[column.codes])
    return Labels(np.where(worked, codes, -1), [column.names[code] for code in used])


def _natural(name: str) -> list[tuple[int, str]]:
    return [(len(part) * part.isdigit(), part) for part in re.split(r"([0-9]+)", label_key(name))]


def _coded(log: Log, column: str, labels: Labels, names: Sequence[str], wanted: np.ndarray) -> np.ndarray:
    """Each wanted row's place among the names, or UNSEEN."""
    places = {label_key(name): k for k, name in enumerate(names)}
    if len(places) < len(names):
        raise ValueError(f"--{column}s: must name each {column} once, got {', '.join(names)}")
    for code, name in enumerate(labels.names):
        if label_key(name) not in places:
            log.refuse(wanted & (labels.codes == code), str(unknown(column, name, names)))
    codes = np.array([*(places.get(label_key(name), UNSEEN) for name in labels.names), UNSEEN])
    return np.where(wanted, codes[labels.codes], UNSEEN)


def _conditions(log: Log, labels: Labels, renews: bool) -> list[str]:
    """Conditions that are numbers, from the new one to the failed one."""
    fix = "name them from new to failed, as in --conditions good,worn,bad,failed"
    keys = [label_key(name) for name in labels.names]
    numbers = np.array([*(int(key) if re.fullmatch("[0-9]{1,9}", key) else -2 for key in keys), -1])[
        labels.codes
    ]
    failure = log.events == FAILURE
    words = {keys[code] for code in np.unique(labels.codes[failure & (numbers == -2)])}
    log.refuse(
        (numbers == -2) & (~failure | (len(words) > 1)), f"the condition is not a whole number, so {fix}"
    )
    known = numbers[numbers >= 0]
    if not len(known) or known.min() > 1 or known.max() > MAX_CONDITIONS:
        got = f"{known.min()} to {known.max()}" if len(known) else "none"
        cause = f"conditions must count from 0 or 1 to at most {MAX_CONDITIONS}, got {got}"
        raise ValueError(f"{log.records.sheet.name}: {cause}; or {fix}")
    names, worst = [str(k) for k in range(known.min(), known.max() + 1)], numbers == known.max()
    # The worst condition seen is failure only if the log shows that it is.
    following = np.roll(np.where(log.firsts, -1, log.events), -1)[worst & (log.events == RUN)]
    following = following[following >= 0]
    repaired = len(following) and np.isin(following, (REPAIR, FAILURE)).all() and (following == REPAIR).any()
    if not words and (not renews or repaired or (worst & failure).any()):
        return names
    if not failure.any():
        cause = f"no failure record shows whether condition {known.max()} is failure"
        fixes = ",".join(names if len(names) < 9 else [*names[:2], "...", names[-1]])
        fix = f"add --conditions {fixes} if it is, else --conditions {fixes},failed"
        raise ValueError(f"{log.place(int(worst.argmax()))}: {cause}; {fix}")
    return [*names, *(words or ["failed"])]


def seen_steps(log: Log, operations: Labels, given: Sequence[str], renews: bool) -> tuple[Steps, list[str]]:
    """Steps with the condition seen. Unless `renews`, the last condition lasts until a PM."""
    labels = log.labels("condition")
    names = list(given) or _conditions(log, labels, renews)
    if not 2 <= len(names) <= MAX_CONDITIONS + 1:
        raise ValueError(f"--conditions: must be 2 to {MAX_CONDITIONS + 1} names, got {len(names)}")
    seen = _coded(log, "condition", labels, names, labels.codes >= 0)
    failure, last = log.events == FAILURE, len(names) - 1
    cause = f"a repaired or new machine must have the first condition, {names[0]!r}, or none"
    log.refuse((log.events >= REPAIR) & (seen > 0) & (seen < last), cause)
    seen[log.events >= REPAIR] = UNSEEN
    cause = f"a failure must have the last condition, {names[-1]!r}, or none"
    log.refuse(failure & (seen != UNSEEN) & (seen != last), cause)
    log.refuse(
        (log.events == PM) & (seen == last), "a PM's condition is the one after it, and cannot be failure"
    )
    if renews and failure.any() and not (failure & (seen == last)).any():
        # Where repairs are recorded, further rows before one only say that the machine is still down.
        signs = (PM,) if (log.events == REPAIR).any() else (RUN, PM)
        goes_on = np.isin(np.roll(np.where(log.firsts, -1, log.events), -1), signs)
        cause = f"{names[-1]!r} stands for failure, yet the machine goes on with no failure record"
        fix = "if it still works then, put ',failed' at the end of --conditions"
        log.refuse((log.events == RUN) & (seen == last) & goes_on, f"{cause}; {fix}")
    return _steps(log, operations, np.where(failure | (seen == last), FAILED, seen), renews), names


def symbol_steps(log: Log, operations: Labels, given: Sequence[str]) -> tuple[Steps, list[str]]:
    """Steps with the symbol seen. A failure is seen for what it is."""
    labels, sensed = log.labels("symbol"), np.isin(log.events, (RUN, PM))
    used = np.unique(labels.codes[sensed & (labels.codes >= 0)])
    names = list(given) or sorted((labels.names[code] for code in used), key=_natural)
    if not 2 <= len(names) <= MAX_SYMBOLS:
        cause = f"must have 2 to {MAX_SYMBOLS} different symbols, got {len(names):,}"
        raise ValueError(f"{log.records.sheet.name}: {cause}; sort a sensor's readings into a few bands")
    seen = np.where(log.events == FAILURE, FAILED, _coded(log, "symbol", labels, names, sensed))
    return _steps(log, operations, seen, renews=True), names


def _steps(log: Log, operations: Labels, seen: np.ndarray, renews: bool) -> Steps:
    firsts, events = log.firsts, log.events
    previous, was_failed = before(events, firsts, NEW), before(seen == FAILED, firsts, False)
    log.refuse(
        (events == REPAIR) & (previous == RUN) & ~was_failed,
        "a repair follows no failure; if such rows stand for the failure too, add --event WORD=failure",
    )
    # Rows about a machine that is already down. Without repair records, they may be failures of their own.
    down = was_failed & (seen == FAILED) & ((events == RUN) | (previous == RUN))
    if renews and not (events == REPAIR).any() and (again := down & (events == RUN)).any():
        cause = "failed twice in a row, which was taken for a repair and a new failure"
        notify(f"{log.place(int(again.argmax()))}: {cause}; a log with repair rows leaves no doubt")
        down &= ~again
    # A failure record right after the run that ended in it names no operation of its own.
    log.refuse((events <= FAILURE) & ~down & (operations.codes < 0), "the operation is missing")
    unknown_before = firsts | (was_failed & (events == RUN) & (not renews))
    moves = np.where(unknown_before, FIRST_MOVE, np.where(events == PM, PM_MOVE, operations.codes))
    kept = (events <= PM) & ~down
    renewed = (events == NEW) | ((events == REPAIR) & (previous != PM))  # After a PM, it only marks the end.
    steps = Steps(moves, seen, was_failed | before(renewed, firsts, True), np.arange(len(seen)))
    steps = Steps(*(values[kept] for values in vars(steps).values()))
    if not (steps.moves >= 0).any():
        raise ValueError(f"{log.records.sheet.name}: needs a run that follows another row of its machine")
    return steps


def with_perfect_pm(log: Log, steps: Steps) -> Steps:
    """Where a PM's row has no condition, it is the new one."""
    return replace(
        steps, seen=np.where((log.events[steps.rows] == PM) & (steps.seen == UNSEEN), 0, steps.seen)
    )
