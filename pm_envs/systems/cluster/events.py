"""The event simulator: from one decision to the next.

With C chambers, action c runs the offered wafer on chamber c, C + c starts a PM there, 2C lets the wafer
wait, and 2C + 1 + p begins a lot of product p.
"""

import numpy as np

from pm_envs.core.compiled import in_place, lowest_bit, part
from pm_envs.systems.cluster.chambers import (
    arrive,
    draw,
    know,
    next_condition,
    occupy,
    pm_open,
    start_repair,
)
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

INSTANT = 1 + 1e-12  # Times within this ratio differ only by the order in which minutes were added.


@part
def start(m: Model, s: State, i: int) -> None:
    """An empty tool with new chambers; `advance` brings it to its first decision."""
    tool = s.tools[i]
    tool.clock = tool.reward = 0.0
    tool.next_event = np.inf
    tool.idle = -1
    tool.entered = tool.lot_left = tool.logged = tool.scrapped = 0
    tool.pm_count = tool.cm_count = tool.cheap_pm_count = tool.cheap_cm_count = 0
    tool.offered = tool.inside = tool.under_way = tool.product = tool.lots = 0
    for c in range(s.chambers.shape[1]):
        chamber = s.chambers[i, c]
        chamber.until = np.inf
        chamber.activity = IDLE
        chamber.condition = chamber.streak = 0
        chamber.operation = chamber.symbol = -1
        chamber.finished = chamber.scrapped = chamber.failed = False
        know(s, i, c, NEW)
    for w in range(m.max_wafers):
        s.wafers[i, w].chamber = -1
    for p in range(len(m.products)):
        tally = s.tallies[i, p]
        tally.good, tally.lots_left = 0, m.products[p].lots
        tally.unfinished = tally.lots_left * m.lot_size


@part
def _move_on(m: Model, s: State, i: int, c: int) -> tuple[int, bool]:
    """Take the wafer out of a chamber; return its operation and whether it is scrap."""
    tool = s.tools[i]
    w = 0
    for place in range(m.max_wafers):  # Free of branches, which would be mispredicted.
        w += place * (s.wafers[i, place].chamber == c)
    wafer = s.wafers[i, w]
    step = m.steps[wafer.step]
    scrapped = draw(s, i, c, YIELD) >= m.yields[step.operation, c, s.chambers[i, c].condition]
    if scrapped or step.last:
        tally = s.tallies[i, step.product]
        tally.unfinished -= 1
        tally.good += not scrapped
        tool.scrapped += scrapped
        tool.reward += 0.0 if scrapped else step.price
        tool.inside -= 1
        for later in range(w, tool.inside):
            s.wafers[i, later] = s.wafers[i, later + 1]
        s.wafers[i, tool.inside].chamber = -1
    else:
        wafer.step += 1
        wafer.able, wafer.chamber = m.steps[wafer.step].able, -1
    return step.operation, scrapped


@part
def _settle(m: Model, s: State, i: int) -> None:
    """End everything that finishes now."""
    tool = s.tools[i]
    now, soonest, due = tool.clock * INSTANT, np.inf, 0
    for c in range(s.chambers.shape[1]):
        until = s.chambers[i, c].until
        due |= (until <= now) << c
        soonest = min(soonest, np.inf if until <= now else until)
    tool.next_event = soonest
    tool.idle |= due
    while due:
        c = lowest_bit(due)
        due &= due - 1
        chamber = s.chambers[i, c]
        activity, operation = chamber.activity, len(m.moves) - 1
        chamber.activity, chamber.until = IDLE, np.inf
        tool.under_way -= 1
        if activity == CM:
            chamber.condition = NEW
            continue
        chamber.scrapped = False
        if activity == RUN:
            operation, chamber.scrapped = _move_on(m, s, i, c)
            chamber.reached = next_condition(m, s, i, c, operation)
        arrive(m, s, i, c, operation)
    tool.offered = 0


@part
def _begin_lot(m: Model, s: State, i: int, product: int) -> None:
    tool = s.tools[i]
    tool.product, tool.lot_left = product, m.lot_size
    tool.lots += 1
    s.tallies[i, product].lots_left -= 1


@part
def _admit(m: Model, s: State, i: int) -> bool:
    """Let wafers in while there is room; false if the agent must first choose a lot."""
    tool = s.tools[i]
    while tool.inside < m.max_wafers and (tool.lot_left > 0 or tool.lots < len(m.sequence)):
        if tool.lot_left == 0:
            if m.orders_lots:
                return False
            _begin_lot(m, s, i, m.sequence[tool.lots])
        wafer = s.wafers[i, tool.inside]
        wafer.step = m.products[tool.product].first_step
        wafer.able, wafer.chamber = m.steps[wafer.step].able, -1
        tool.inside += 1
        tool.entered += 1
        tool.lot_left -= 1
    return True


@part
def advance(m: Model, s: State, i: int) -> None:
    """Go on until a decision is due or the episode ends."""
    tool = s.tools[i]
    while True:
        while tool.next_event <= tool.clock * INSTANT:
            _settle(m, s, i)
        if tool.clock * INSTANT >= m.mission_time:
            break
        if not _admit(m, s, i):
            tool.phase = NEW_LOT
            return
        if tool.inside == 0:
            break
        for w in range(tool.offered, tool.inside):
            if s.wafers[i, w].able & tool.idle:
                tool.phase, tool.offered = OFFER, w
                return
        tool.clock = min(tool.next_event, m.mission_time)
    tool.phase = ENDED
    for p in range(len(m.products)):
        tool.reward -= m.products[p].penalty * max(m.products[p].goal - s.tallies[i, p].good, 0.0)
        s.tallies[i, p].unfinished = 0


@part
def act(m: Model, s: State, i: int, action: int) -> None:
    """Carry out an open action; `advance` must follow."""
    tool, chambers = s.tools[i], s.chambers.shape[1]
    if action < chambers:
        wafer = s.wafers[i, tool.offered]
        wafer.able, wafer.chamber = 0, action
        s.chambers[i, action].streak = 0
        occupy(s, i, action, RUN, m.steps[wafer.step].minutes, m.steps[wafer.step].product)
        tool.offered += 1
    elif action < 2 * chambers:
        start_repair(m, s, i, action - chambers, PM)
    elif action == 2 * chambers:
        tool.offered += 1
    else:
        _begin_lot(m, s, i, action - 2 * chambers - 1)


@part
def is_open(m: Model, s: State, i: int, action: int) -> bool:
    tool, chambers = s.tools[i], s.chambers.shape[1]
    if tool.phase == ENDED:
        return action == 0
    if action > 2 * chambers:
        return tool.phase == NEW_LOT and s.tallies[i, action - 2 * chambers - 1].lots_left > 0
    if tool.phase == NEW_LOT:
        return False
    if action == 2 * chambers:
        return tool.under_way > 0
    c = action if action < chambers else action - chambers
    free = (s.wafers[i, tool.offered].able & tool.idle) >> c & 1 == 1
    return free and (action < chambers or pm_open(m, s, i, c))


@part
def least_worn(s: State, i: int, f: int) -> int:
    """The idle able chamber of least expected condition by filter `f`; of equals, the first."""
    free = s.wafers[i, s.tools[i].offered].able & s.tools[i].idle
    best, least = 0, np.inf
    while free:
        c = lowest_bit(free)
        free &= free - 1
        wear = s.wear[i, f, c]
        best, least = (c if wear < least else best), min(wear, least)
    return best


@part
def _fallback(m: Model, s: State, i: int) -> int:
    """Run on the least worn chamber, or begin the first lot of the sequence that is still to do."""
    if s.tools[i].phase == OFFER:
        return least_worn(s, i, EXACT)
    first, chosen = len(m.sequence), 0
    for p in range(len(m.products)):
        begun = m.products[p].lots - s.tallies[i, p].lots_left
        for place in range(first):
            begun -= m.sequence[place] == p
            if begun < 0:
                first, chosen = place, p
                break
    return 2 * s.chambers.shape[1] + 1 + chosen


@in_place
def step(m: Model, s: State, actions: np.ndarray, active: np.ndarray, rewards: np.ndarray) -> None:
    """Step the active copies; a negative action restarts one."""
    for i in range(len(actions)):
        tool, action = s.tools[i], actions[i]
        if not active[i] or (tool.phase == ENDED and action >= 0):
            continue
        if action < 0:
            start(m, s, i)
        else:
            tool.reward = 0.0
            for c in range(s.chambers.shape[1]):
                s.chambers[i, c].finished = False
            act(m, s, i, action if is_open(m, s, i, action) else _fallback(m, s, i))
        advance(m, s, i)
        rewards[i] = tool.reward


@in_place
def fill_masks(m: Model, s: State, masks: np.ndarray) -> None:
    for i in range(len(masks)):
        for action in range(masks.shape[1]):
            masks[i, action] = is_open(m, s, i, action)
