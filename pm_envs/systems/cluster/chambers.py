"""What happens in one chamber: operations, repairs, symbols and the filters that read them."""

import numpy as np

from pm_envs.core.compiled import part, uniform
from pm_envs.core.durations import sample
from pm_envs.systems.cluster.state import (
    CM,
    DAY,
    EXACT,
    LAST_SYMBOL,
    NEW,
    PAPER,
    PM,
    REPAIR,
    START_OF_DAY,
    STREAMS,
    SYMBOL,
    WEAR,
    Model,
    State,
)


@part
def draw(s: State, i: int, c: int, stream: int) -> float:
    return uniform(s.streams[i], c * STREAMS + stream)


@part
def pick(limits: np.ndarray, u: float) -> int:
    chosen = 0
    while limits[chosen] <= u:
        chosen += 1
    return chosen


@part
def next_condition(m: Model, s: State, i: int, c: int, operation: int) -> int:
    condition, u = s.chambers[i, c].condition, draw(s, i, c, WEAR)
    limits = m.move_limits[operation, c, condition]
    if u < limits[condition] and (condition == 0 or u >= limits[condition - 1]):  # The usual case.
        return condition
    return pick(limits, u)


@part
def since_cheap(m: Model, clock: float) -> float:
    """Minutes since the cheap hours last began."""
    return (clock + START_OF_DAY - m.cheap_from) % DAY


@part
def occupy(s: State, i: int, c: int, activity: int, minutes: float, product: int) -> None:
    tool, chamber = s.tools[i], s.chambers[i, c]
    chamber.activity = activity
    chamber.until = tool.clock + minutes
    tool.next_event = min(tool.next_event, chamber.until)
    tool.idle &= ~(1 << c)
    tool.under_way += 1
    if s.log.shape[1] > 1:
        entry = s.log[i, tool.logged % s.log.shape[1]]
        entry.start, entry.end = tool.clock, chamber.until
        entry.chamber, entry.kind, entry.product = c, activity, product
        tool.logged += 1


@part
def start_repair(m: Model, s: State, i: int, c: int, activity: int) -> None:
    """Begin and pay for a PM or a CM. Its outcome is drawn now, because its duration may depend on it."""
    tool, chamber = s.tools[i], s.chambers[i, c]
    cheap = since_cheap(m, tool.clock) < m.cheap_minutes
    if activity == PM:
        row = next_condition(m, s, i, c, len(m.moves) - 1)
        chamber.reached = row
        chamber.streak += 1
        tool.reward -= m.cheap_pm_cost if cheap else m.pm_cost
        tool.pm_count += 1
        tool.cheap_pm_count += cheap
    else:
        row = m.repair_times.shape[1] - 1
        chamber.reached = 0
        tool.reward -= m.cheap_cm_cost if cheap else m.cm_cost
        tool.cm_count += 1
        tool.cheap_cm_count += cheap
    occupy(
        s, i, c, activity, sample(s.streams[i], c * STREAMS + REPAIR, m.repair_times[c, row]), tool.product
    )


@part
def pm_open(m: Model, s: State, i: int, c: int) -> bool:
    chamber = s.chambers[i, c]
    return not chamber.known_new and chamber.streak < m.yields.shape[2]


@part
def know(s: State, i: int, c: int, condition: int) -> None:
    """Make every filter certain of a condition."""
    for f in range(s.beliefs.shape[1]):
        for x in range(s.beliefs.shape[3]):
            s.beliefs[i, f, c, x] = x == condition
        s.wear[i, f, c] = condition
    s.chambers[i, c].known_new = condition == 0


@part
def bayes(m: Model, s: State, i: int, c: int, f: int) -> None:
    """Update one filter of a chamber that has not failed. The yield is that of the condition before."""
    chamber, belief, after = s.chambers[i, c], s.beliefs[i, f, c], s.scratch[i]
    if f == EXACT:
        for x in range(len(belief)):
            passes = m.yields[chamber.operation, c, x]
            belief[x] *= 1.0 - passes if chamber.scrapped else passes
    total = 0.0
    for y in range(len(belief)):
        prior = 0.0
        for x in range(len(belief)):
            prior += belief[x] * m.moves[chamber.operation, c, x, y]
        after[y] = prior * m.emissions[c, y, chamber.symbol]
        total += after[y]
    wear = 0.0
    for y in range(len(belief)):
        belief[y] = after[y] / total if total > 0.0 else 1.0 / len(belief)  # 0 only by underflow.
        wear += y * np.float64(np.float32(belief[y]))  # Rounded as in an observation, so that ties agree.
    s.wear[i, f, c] = wear


@part
def arrive(m: Model, s: State, i: int, c: int, operation: int) -> None:
    """End an operation or a PM in the condition that it reached, and take note of what is seen."""
    chamber = s.chambers[i, c]
    condition, moved = chamber.reached, chamber.reached != chamber.condition
    chamber.condition, chamber.operation, chamber.finished = condition, operation, True
    chamber.failed = condition == m.yields.shape[2] - 1
    chamber.symbol = pick(m.emission_limits[c, condition], draw(s, i, c, SYMBOL)) if m.hidden else condition
    if chamber.failed:
        know(s, i, c, NEW)
        start_repair(m, s, i, c, CM)
    elif m.hidden:
        for f in range(EXACT, PAPER + 1):
            bayes(m, s, i, c, f)
        worn = 0.0
        for x in range(s.beliefs.shape[3]):
            s.beliefs[i, LAST_SYMBOL, c, x] = x == m.readings[c, chamber.symbol]
            worn += x * s.beliefs[i, EXACT, c, x]
        s.wear[i, LAST_SYMBOL, c] = m.readings[c, chamber.symbol]
        chamber.known_new = worn == 0.0
    elif moved:
        know(s, i, c, condition)
