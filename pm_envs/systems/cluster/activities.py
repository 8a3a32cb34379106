"""What happens in one chamber, in compiled code: operations and repairs begin and end."""

import numpy as np

from pm_envs.core.compiled import part, uniform
from pm_envs.core.durations import sample
from pm_envs.systems.cluster.filters import set_known_condition, update_filters
from pm_envs.systems.cluster.state import (
    CM,
    DAY,
    NEW,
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
def contains(chambers: int, chamber: int) -> bool:
    """Whether a set of chambers, which has a bit for each, contains this one."""
    return (chambers >> chamber) & 1 == 1


@part
def pm_operation(model: Model) -> int:
    """Return the number of the operation that stands for a PM."""
    return len(model.transitions) - 1


@part
def draw_uniform(state: State, copy: int, chamber: int, stream: int) -> float:
    """Draw the next number in [0, 1) from one of a chamber's streams."""
    return uniform(state.streams[copy], chamber * STREAMS + stream)


@part
def _outcome(cumulative: np.ndarray, drawn: float) -> int:
    """The outcome that a uniform number stands for, given cumulative chances."""
    outcome = 0
    while cumulative[outcome] <= drawn:
        outcome += 1
    return outcome


@part
def draw_next_condition(model: Model, state: State, copy: int, chamber: int, operation: int) -> int:
    """Draw the condition in which an operation or a PM leaves a chamber."""
    condition = state.chambers[copy, chamber].condition
    drawn = draw_uniform(state, copy, chamber, WEAR)
    cumulative = model.cumulative_transitions[operation, chamber, condition]
    # Most operations leave the condition as it is, so it pays to try that first.
    if drawn < cumulative[condition] and (condition == 0 or drawn >= cumulative[condition - 1]):
        return condition
    return _outcome(cumulative, drawn)


@part
def minutes_since_cheap_began(model: Model, clock: float) -> float:
    """Return the minutes since the cheap hours last began."""
    return (clock + START_OF_DAY - model.cheap_from) % DAY


@part
def is_cheap(model: Model, clock: float) -> bool:
    """Whether a repair that begins at this time has the cheap price."""
    return minutes_since_cheap_began(model, clock) < model.cheap_minutes


@part
def share_of_period_left(model: Model, clock: float) -> float:
    """The share of the cheap hours that is left, or else the days until they begin; 0 if there are none."""
    minutes = minutes_since_cheap_began(model, clock)
    if minutes < model.cheap_minutes:
        return 1.0 - minutes / model.cheap_minutes
    return (DAY - minutes) / DAY if model.cheap_minutes > 0 else 0.0


@part
def pm_allowed(model: Model, state: State, copy: int, chamber: int) -> bool:
    """Whether an idle chamber may have a PM: it may be worn, and has not had too many in a row."""
    status, conditions = state.chambers[copy, chamber], model.yields.shape[2]
    return not status.known_new and status.streak < conditions


@part
def occupy(state: State, copy: int, chamber: int, activity: int, minutes: float, product: int) -> None:
    """Make an idle chamber busy for so many minutes, and log that for pictures."""
    tool, status = state.tools[copy], state.chambers[copy, chamber]
    status.activity = activity
    status.until = tool.clock + minutes
    tool.next_event = min(tool.next_event, status.until)
    tool.idle &= ~(1 << chamber)
    tool.under_way += 1
    log_length = state.log.shape[1]
    if log_length > 1:
        entry = state.log[copy, tool.logged % log_length]
        entry.start, entry.end = tool.clock, status.until
        entry.chamber, entry.kind, entry.product = chamber, activity, product
        tool.logged += 1


@part
def start_repair(model: Model, state: State, copy: int, chamber: int, activity: int) -> None:
    """Begin and pay for a PM or a CM. Its outcome is drawn now, because its duration may depend on it."""
    tool, status = state.tools[copy], state.chambers[copy, chamber]
    cheap = is_cheap(model, tool.clock)
    if activity == PM:
        status.reached = draw_next_condition(model, state, copy, chamber, pm_operation(model))
        status.streak += 1
        tool.reward -= model.cheap_pm_cost if cheap else model.pm_cost
        tool.pm_count += 1
        tool.cheap_pm_count += cheap
        time_row = status.reached
    else:
        status.reached = NEW
        tool.reward -= model.cheap_cm_cost if cheap else model.cm_cost
        tool.cm_count += 1
        tool.cheap_cm_count += cheap
        time_row = model.repair_times.shape[1] - 1
    minutes = sample(state.streams[copy], chamber * STREAMS + REPAIR, model.repair_times[chamber, time_row])
    occupy(state, copy, chamber, activity, minutes, tool.product)


@part
def finish_operation(model: Model, state: State, copy: int, chamber: int, operation: int) -> None:
    """End an operation or a PM in the condition that it reached, and record what is seen."""
    status = state.chambers[copy, chamber]
    reached = status.reached
    changed = reached != status.condition
    status.condition = reached
    status.operation = operation
    status.finished = True
    status.failed = reached == model.yields.shape[2] - 1
    if model.hidden:
        drawn = draw_uniform(state, copy, chamber, SYMBOL)
        status.symbol = _outcome(model.cumulative_emissions[chamber, reached], drawn)
    else:
        status.symbol = reached

    if status.failed:
        set_known_condition(state, copy, chamber, NEW)
        start_repair(model, state, copy, chamber, CM)
    elif model.hidden:
        update_filters(model, state, copy, chamber)
    elif changed:
        set_known_condition(state, copy, chamber, reached)
