"""The kinds of event in a log, and the words for them."""

from collections.abc import Mapping

import numpy as np

from pm_envs.core.parameters import unknown
from pm_envs.files.records import Records
from pm_envs.files.text import folded

# With `ties="event"`, events that share a time are put in this order.
RUN, FAILURE, PM, REPAIR, NEW, IGNORE = range(6)
KINDS = {"run": RUN, "failure": FAILURE, "pm": PM, "repair": REPAIR, "new": NEW, "ignore": IGNORE}
_SYNONYMS = {
    RUN: ("running", "operation", "production", "process", "inspection", "inspect", "reading", "ok"),
    FAILURE: ("fail", "failed", "breakdown"),
    PM: ("preventive", "preventive maintenance", "clean", "cleaning", "censored", "suspended"),
    REPAIR: ("repaired", "cm", "corrective", "corrective maintenance", "restart"),
    NEW: ("install", "installed"),
}


def read_events(records: Records, own_words: Mapping[str, str]) -> np.ndarray:
    """The kind of each record's event. `own_words` has the name of a kind for each of the user's words."""
    kinds = KINDS | {folded(word): kind for kind, words in _SYNONYMS.items() for word in words}
    for word, name in own_words.items():
        if name.lower() not in KINDS:
            raise ValueError(f"--event {word}: {unknown('event', name, KINDS)}")
        kinds[_word_key(word)] = KINDS[name.lower()]
    if "condition" in records.columns or "symbol" in records.columns:
        kinds.setdefault("", RUN)
    else:
        records.require("event")

    cells = records.columns.get("event", [""] * len(records.rows))
    kind_of_cell = {}
    for cell in dict.fromkeys(cells):
        if not cell and "" not in kinds:
            raise records.error(cells.index(cell), "the event is missing; every row needs one")
        if _word_key(cell) not in kinds:
            fix = f"say what it means with --event '{cell:.40}=KIND'"
            raise records.error(cells.index(cell), f"{unknown('event', cell[:40], KINDS)}; {fix}")
        kind_of_cell[cell] = kinds[_word_key(cell)]
    return np.array([kind_of_cell[cell] for cell in cells], np.int64)


def _word_key(word: str) -> str:
    """Letter case and punctuation do not set words apart, but a sign does: -1 is not 1."""
    sign = "-" if word.strip().startswith(("-", "\N{MINUS SIGN}")) and folded(word).isdigit() else ""
    return sign + (folded(word) or word)
