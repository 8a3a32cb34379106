"""The event simulator, which takes a tool from one decision to the next.

`start` empties a tool, `act` carries out a decision, and `advance` runs the clock until the next is due.

With C chambers, action c runs the offered wafer on chamber c, C + c starts a PM there, 2C lets the wafer
wait, and 2C + 1 + p begins a lot of product p.
"""

import numpy as np

from pm_envs.core.compiled import in_place, lowest_bit, part
from pm_envs.systems.cluster.activities import (
    contains,
    draw_next_condition,
    draw_uniform,
    finish_operation,
    occupy,
    pm_allowed,
    pm_operation,
    start_repair,
)
from pm_envs.systems.cluster.filters import set_known_condition
from pm_envs.systems.cluster.state import (
    CM,
    ENDED,
    EXACT,
    IDLE,
    NEW,
    NEW_LOT,
    OFFER,
    PM,
    RUN,
    YIELD,
    Model,
    State,
)

SAME_INSTANT = 1 + 1e-12  # Times within this ratio differ only by the order in which minutes were added.
RESTART = -1  # In place of an action, this tells `step` to begin a new episode.
ALL_CHAMBERS = -1  # The set with every bit.
NO_CHAMBER = -1  # Where a waiting wafer is.


@part
def pm_action(state: State, chamber: int) -> int:
    """Return the action that starts a PM on a chamber."""
    return state.chambers.shape[1] + chamber


@part
def wait_action(state: State) -> int:
    """Return the action that lets the offered wafer wait. Runs and PMs lie below it, and lots above."""
    return 2 * state.chambers.shape[1]


@part
def lot_action(state: State, product: int) -> int:
    """Return the action that begins a lot of a product."""
    return wait_action(state) + 1 + product


@part
def start(model: Model, state: State, copy: int) -> None:
    """Make a copy an empty tool with new chambers. `advance` then brings it to its first decision."""
    tool = state.tools[copy]
    tool.clock = tool.reward = 0.0
    tool.next_event = np.inf
    tool.idle = ALL_CHAMBERS
    tool.entered = tool.lot_left = tool.logged = tool.scrapped = 0
    tool.pm_count = tool.cm_count = tool.cheap_pm_count = tool.cheap_cm_count = 0
    tool.offered = tool.inside = tool.under_way = tool.product = tool.lots = 0
    for chamber in range(state.chambers.shape[1]):
        status = state.chambers[copy, chamber]
        status.until = np.inf
        status.activity = IDLE
        status.condition = NEW
        status.streak = 0
        status.operation = status.symbol = -1
        status.finished = status.scrapped = status.failed = False
        set_known_condition(state, copy, chamber, NEW)
    for place in range(model.max_wafers):
        state.wafers[copy, place].chamber = NO_CHAMBER
    for product in range(len(model.products)):
        tally = state.tallies[copy, product]
        tally.good = 0
        tally.lots_left = model.products[product].lots
        tally.unfinished = tally.lots_left * model.lot_size


@part
def _unload_wafer(model: Model, state: State, copy: int, chamber: int) -> tuple[int, bool]:
    """Take the wafer out of a chamber; return the operation that it had, and whether it is scrap."""
    tool = state.tools[copy]
    place = 0
    for candidate in range(model.max_wafers):  # A sum, because the processor would mispredict a search.
        place += candidate * (state.wafers[copy, candidate].chamber == chamber)
    wafer = state.wafers[copy, place]
    step = model.steps[wafer.step]
    drawn = draw_uniform(state, copy, chamber, YIELD)
    scrapped = drawn >= model.yields[step.operation, chamber, state.chambers[copy, chamber].condition]
    if scrapped or step.last:  # The wafer leaves the tool.
        tally = state.tallies[copy, step.product]
        tally.unfinished -= 1
        tally.good += not scrapped
        tool.scrapped += scrapped
        tool.reward += 0.0 if scrapped else step.price
        tool.inside -= 1
        for later in range(place, tool.inside):
            state.wafers[copy, later] = state.wafers[copy, later + 1]
        state.wafers[copy, tool.inside].chamber = NO_CHAMBER
    else:
        wafer.step += 1
        wafer.able = model.steps[wafer.step].able
        wafer.chamber = NO_CHAMBER
    return step.operation, scrapped


@part
def _finish_due_activities(model: Model, state: State, copy: int) -> None:
    """End everything that finishes now."""
    tool = state.tools[copy]
    now = tool.clock * SAME_INSTANT
    due, next_event = 0, np.inf  # `due` is a set of chambers.
    for chamber in range(state.chambers.shape[1]):
        until = state.chambers[copy, chamber].until
        due |= (until <= now) << chamber
        next_event = min(next_event, np.inf if until <= now else until)
    tool.next_event = next_event
    tool.idle |= due
    while due:
        chamber = lowest_bit(due)
        due &= due - 1  # Clears that bit.
        status = state.chambers[copy, chamber]
        activity = status.activity
        status.activity, status.until = IDLE, np.inf
        tool.under_way -= 1
        if activity == CM:
            status.condition = NEW
            continue
        operation, status.scrapped = pm_operation(model), False
        if activity == RUN:
            operation, status.scrapped = _unload_wafer(model, state, copy, chamber)
            status.reached = draw_next_condition(model, state, copy, chamber, operation)
        finish_operation(model, state, copy, chamber, operation)
    tool.offered = 0  # Every waiting wafer gets a new offer.


@part
def _begin_lot(model: Model, state: State, copy: int, product: int) -> None:
    tool = state.tools[copy]
    tool.product = product
    tool.lot_left = model.lot_size
    tool.lots += 1
    state.tallies[copy, product].lots_left -= 1


@part
def _admit_wafers(model: Model, state: State, copy: int) -> bool:
    """Let wafers in while there is room; return false if the agent must first choose a lot."""
    tool = state.tools[copy]
    while tool.inside < model.max_wafers and (tool.lot_left > 0 or tool.lots < len(model.sequence)):
        if tool.lot_left == 0:
            if model.orders_lots:
                return False
            _begin_lot(model, state, copy, model.sequence[tool.lots])
        wafer = state.wafers[copy, tool.inside]
        wafer.step = model.products[tool.product].first_step
        wafer.able = model.steps[wafer.step].able
        wafer.chamber = NO_CHAMBER
        tool.inside += 1
        tool.entered += 1
        tool.lot_left -= 1
    return True


@part
def shortfall_penalty(model: Model, state: State, copy: int, product: int) -> float:
    """Return the penalty for the good wafers that a product is short of its goal."""
    terms = model.products[product]
    return terms.penalty * max(terms.goal - state.tallies[copy, product].good, 0.0)


@part
def advance(model: Model, state: State, copy: int) -> None:
    """Run the clock until a decision is due or the episode ends."""
    tool = state.tools[copy]
    while True:
        while tool.next_event <= tool.clock * SAME_INSTANT:  # A repair that takes no time ends at once.
            _finish_due_activities(model, state, copy)
        if tool.clock * SAME_INSTANT >= model.mission_time:
            break
        if not _admit_wafers(model, state, copy):
            tool.phase = NEW_LOT
            return
        if tool.inside == 0:
            break
        for place in range(tool.offered, tool.inside):
            if state.wafers[copy, place].able & tool.idle:
                tool.phase, tool.offered = OFFER, place
                return
        tool.clock = min(tool.next_event, model.mission_time)
    tool.phase = ENDED
    for product in range(len(model.products)):
        tool.reward -= shortfall_penalty(model, state, copy, product)
        state.tallies[copy, product].unfinished = 0


@part
def act(model: Model, state: State, copy: int, action: int) -> None:
    """Carry out an open action. `advance` must follow."""
    tool, chamber_count = state.tools[copy], state.chambers.shape[1]
    if action < chamber_count:
        chamber, wafer = action, state.wafers[copy, tool.offered]
        wafer.able, wafer.chamber = 0, chamber
        state.chambers[copy, chamber].streak = 0
        step = model.steps[wafer.step]
        occupy(state, copy, chamber, RUN, step.minutes, step.product)
        tool.offered += 1
    elif action < wait_action(state):
        start_repair(model, state, copy, action - chamber_count, PM)
    elif action == wait_action(state):
        tool.offered += 1
    else:
        _begin_lot(model, state, copy, action - wait_action(state) - 1)


@part
def _free_chambers(state: State, copy: int) -> int:
    """The set of idle chambers that can take the offered wafer."""
    tool = state.tools[copy]
    return state.wafers[copy, tool.offered].able & tool.idle


@part
def is_open(model: Model, state: State, copy: int, action: int) -> bool:
    """Whether an action is open. After the episode's end, only action 0 is."""
    tool, chamber_count = state.tools[copy], state.chambers.shape[1]
    if tool.phase == ENDED:
        return action == 0
    if action > wait_action(state):
        product = action - wait_action(state) - 1
        return tool.phase == NEW_LOT and state.tallies[copy, product].lots_left > 0
    if tool.phase == NEW_LOT:
        return False
    if action == wait_action(state):
        return tool.under_way > 0
    if action < chamber_count:
        return contains(_free_chambers(state, copy), action)
    chamber = action - chamber_count
    return contains(_free_chambers(state, copy), chamber) and pm_allowed(model, state, copy, chamber)


@part
def least_worn(state: State, copy: int, filter: int) -> int:
    """Return the idle able chamber of least expected condition by a filter; of equals, the first."""
    free = _free_chambers(state, copy)
    best, least_wear = 0, np.inf
    while free:
        chamber = lowest_bit(free)
        free &= free - 1  # Clears that bit.
        wear = state.wear[copy, filter, chamber]
        best = chamber if wear < least_wear else best
        least_wear = min(wear, least_wear)
    return best


@part
def _next_product_in_sequence(model: Model, state: State, copy: int) -> int:
    """The product of the first lot of the sequence that is still to do."""
    earliest, chosen = len(model.sequence), 0
    for product in range(len(model.products)):
        to_skip = model.products[product].lots - state.tallies[copy, product].lots_left  # Already begun.
        for place in range(earliest):
            if model.sequence[place] != product:
                continue
            if to_skip == 0:
                earliest, chosen = place, product
                break
            to_skip -= 1
    return chosen


@part
def _fallback(model: Model, state: State, copy: int) -> int:
    """The action that takes the place of a masked one."""
    if state.tools[copy].phase == OFFER:
        return least_worn(state, copy, EXACT)
    return lot_action(state, _next_product_in_sequence(model, state, copy))


@in_place
def step(model: Model, state: State, actions: np.ndarray, active: np.ndarray, rewards: np.ndarray) -> None:
    """Take the `active` copies to their next decisions, or `RESTART` them, and write their `rewards`."""
    for copy in range(len(actions)):
        tool, action = state.tools[copy], actions[copy]
        if not active[copy] or (tool.phase == ENDED and action != RESTART):
            continue
        if action == RESTART:
            start(model, state, copy)
        else:
            tool.reward = 0.0
            for chamber in range(state.chambers.shape[1]):
                state.chambers[copy, chamber].finished = False
            if not is_open(model, state, copy, action):
                action = _fallback(model, state, copy)
            act(model, state, copy, action)
        advance(model, state, copy)
        rewards[copy] = tool.reward


@in_place
def fill_masks(model: Model, state: State, masks: np.ndarray) -> None:
    """Write which actions are open into an array of shape (copy, action)."""
    for copy in range(len(masks)):
        for action in range(masks.shape[1]):
            masks[copy, action] = is_open(model, state, copy, action)
