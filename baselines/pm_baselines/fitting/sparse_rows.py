"""A fitted matrix goes into the draft here, with a stand-in for each row that the log says nothing about."""

import numpy as np

from pm_baselines.fitting.draft import FEW_RECORDS, Draft
from pm_baselines.fitting.wear import Wear

_NO_VISITS = 0.5  # Visits to hidden conditions are expected counts, which are never quite 0.


def record_matrix(draft: Draft, name: str, wear: Wear, move: int, conditions: list[str]) -> list[list[float]]:
    """Record one of the fitted matrices, and name its rows that have too little data.

    Args:
        draft: The fit so far.
        name: The parameter's dotted name.
        wear: The fitted wear.
        move: The matrix's place in `wear.matrices`. The last is that of PM.
        conditions: The conditions' names, from new to failed.

    Returns:
        The matrix as it goes into the parameters.
    """
    matrix, errors = wear.matrices[move].copy(), wear.errors[move].copy()
    is_pm = move == len(wear.matrices) - 1
    new, *_, failed = np.eye(len(conditions))
    for condition, visits in enumerate(wear.visits[move, :-1]):
        if is_pm and condition == 0:  # Nobody maintains a new machine, so no data is wanted.
            if visits < _NO_VISITS:
                matrix[condition], errors[condition] = new, 0
        elif visits < FEW_RECORDS:
            line = f"{name}, condition {conditions[condition]}: {visits:.0f} records"
            if visits < _NO_VISITS:
                matrix[condition], origin = (new, "to reset") if is_pm else _stand_in(wear, condition)
                errors[condition] = 1
                line += f"; taken {origin}"
            draft.too_little_data.append(line)
    matrix[-1] = new if is_pm else failed
    errors[-1] = 0
    return draft.record(name, matrix, errors)


def _stand_in(wear: Wear, condition: int) -> tuple[np.ndarray, str]:
    """The row of all operations together, or else the worst case, and which of the two it is."""
    counts = wear.visits[:-1, condition] @ wear.matrices[:-1, condition]
    if counts.sum() >= _NO_VISITS:
        return counts / counts.sum(), "from the other operations"
    return np.eye(len(counts))[-1], "to fail at once"
