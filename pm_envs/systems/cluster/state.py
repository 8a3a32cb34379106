"""The arrays that the simulator reads (`Model`) and writes (`State`). All indices here count from 0."""

from typing import NamedTuple, cast

import numpy as np


def _codes(count: int) -> list[int]:
    """NumPy integers, because Numba compiles a function anew for each Python integer that is passed to it."""
    return cast(list[int], list(np.arange(count)))


(NEW,) = _codes(1)
OFFER, NEW_LOT, ENDED = _codes(3)  # What a tool is waiting for.
IDLE, RUN, PM, CM = _codes(4)  # What a chamber is doing.
WEAR, YIELD, SYMBOL, REPAIR, STREAMS = _codes(5)  # A chamber's random streams, and their number.
EXACT, PAPER, LAST_SYMBOL = _codes(3)
FILTERS = ("exact", "paper", "symbol")
DAY, START_OF_DAY = 1440.0, 480.0
MAX_BYTES = 2**32


def _record(floats: str, integers: str, flags: str = "") -> np.dtype:
    groups = zip((floats, integers, flags), ("f8", "i8", "?"), strict=True)
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


# `able` and `idle` are sets of chambers, a bit each.
STEP = _record("minutes price", "able operation product", "last")
PRODUCT = _record("price penalty goal", "first_step lots")
TOOL = _record(
    "clock next_event reward",
    "idle entered lot_left logged pm_count cm_count cheap_pm_count cheap_cm_count scrapped "
    "phase offered inside under_way product lots",
)
CHAMBER = _record(
    "until", "activity condition reached streak operation symbol", "known_new finished scrapped failed"
)
WAFER = _record("", "able step chamber")
TALLY = _record("", "good unfinished lots_left")
ACTIVITY = _record("start end", "chamber kind product")


class Model(NamedTuple):
    """A system's parameters. A PM is the operation after the last."""

    steps: np.ndarray  # All routes, end to end.
    products: np.ndarray
    moves: np.ndarray  # (operation, chamber, condition, next condition)
    move_limits: np.ndarray  # The same, cumulative.
    yields: np.ndarray  # (operation, chamber, condition)
    emissions: np.ndarray  # (chamber, condition, symbol)
    emission_limits: np.ndarray
    readings: np.ndarray  # (chamber, symbol): the working condition that emits it most often.
    repair_times: np.ndarray  # (chamber, condition reached by a PM, or last for a CM, duration code)
    sequence: np.ndarray
    hidden: bool = False
    orders_lots: bool = False
    lot_size: int = 2**62
    max_wafers: int = 1
    mission_time: float = np.inf
    pm_cost: float = 0.0
    cm_cost: float = 0.0
    cheap_pm_cost: float = 0.0
    cheap_cm_cost: float = 0.0
    cheap_from: float = 0.0
    cheap_minutes: float = 0.0


class State(NamedTuple):
    """n copies of a tool; the first axis is the copy."""

    tools: np.ndarray
    chambers: np.ndarray
    wafers: np.ndarray  # Those inside, in order of entry.
    tallies: np.ndarray  # By product.
    beliefs: np.ndarray  # (copy, filter, chamber, working condition)
    wear: np.ndarray  # (copy, filter, chamber): the expected condition.
    scratch: np.ndarray
    streams: np.ndarray
    log: np.ndarray  # The latest activities, in a ring.


def new_state(model: Model, n: int, log_length: int = 1) -> State:
    chambers, conditions = model.yields.shape[1:]
    filters = len(FILTERS) if model.hidden else 1
    shapes: list[tuple[tuple[int, ...], np.dtype]] = [
        ((), TOOL),
        ((chambers,), CHAMBER),
        ((model.max_wafers,), WAFER),
        ((len(model.products),), TALLY),
        ((filters, chambers, conditions - 1), np.dtype(float)),
        ((filters, chambers), np.dtype(float)),
        ((conditions - 1,), np.dtype(float)),
        ((chambers * STREAMS,), np.dtype(np.uint64)),
        ((log_length,), ACTIVITY),
    ]
    size = sum(int(np.prod(shape)) * kind.itemsize for shape, kind in shapes)
    if n * size > MAX_BYTES:
        raise ValueError(f"num_envs: at most {MAX_BYTES // size:,} copies of this tool fit, got {n:,}")
    return State(*(np.zeros((n, *shape), kind) for shape, kind in shapes))


def cumulative(probabilities: np.ndarray) -> np.ndarray:
    """Running sums along the last axis; infinite from the last possible outcome on, against rounding."""
    later = np.flip(np.flip(probabilities > 0, -1).cumsum(-1), -1) - (probabilities > 0)
    return np.ascontiguousarray(np.where(later > 0, probabilities.cumsum(-1), np.inf))
