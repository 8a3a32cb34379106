"""Morrison, Kim and Kalir's tool set, straight from the paper.

The simulator lays out each tool's outages first and then sends the lots through one by one, so it measures
their cycle times directly. A class is (default cycle, setup, mean PM time, Erlang shape).
"""

import bisect
import math
import random

CLASSES = [(240, 3, 66, 2), (720, 4, 30, 2)]


def formula(plan, classes=CLASSES, rate=0.13, tools=1, ca2=1.0, service=3.75, cs2=0.65**2 / 12 / 3.75**2):
    """Eq. 1 to 8 as printed, with the chosen cycles in P_n and H_n."""
    p = math.prod(plan)
    h = sum(p / cycle for cycle in plan)
    alpha = [p / cycle / h for cycle in plan]
    means = [
        setup + pm * cycle / default for cycle, (default, setup, pm, _) in zip(plan, classes, strict=True)
    ]
    m_r = sum(a * mean for a, mean in zip(alpha, means, strict=True))
    second = sum(a * mean**2 * (1 + 1 / c[3]) for a, mean, c in zip(alpha, means, classes, strict=True))
    cr2, m_f, mu = second / m_r**2 - 1, p / h - m_r, 1 / service
    a = m_f / (m_f + m_r)
    if a <= 0 or (rho := rate / (tools * mu * a)) >= 1:
        return math.inf
    outages = (1 + cr2) * a * (1 - a) * m_r * mu
    if tools == 1 and ca2 == 1:
        return 1 / (mu * a) + 1 / (mu * a) * rho / (1 - rho) / 2 * (1 + cs2 + outages / rho)
    waiting = rho ** (-1 + math.sqrt(2 * tools + 2)) / (tools * (1 - rho))
    return 1 / (mu * a) + 1 / (mu * a) * (ca2 + cs2 + outages) / 2 * waiting


def _outage(rng, pm_class, hours_of_wear):
    default, setup, pm, shape = pm_class
    return (setup / pm + hours_of_wear / default) * rng.gammavariate(shape, pm / shape)


def _renewal(rng, plan, classes, horizon):
    weights = [1 / cycle for cycle in plan]
    down = sum(c[1] / cycle + c[2] / c[0] for c, cycle in zip(classes, plan, strict=True))
    outages, now = [], 0.0
    while now < horizon:
        start = now + rng.expovariate(sum(weights) / (1 - down))
        [k] = rng.choices(range(len(plan)), weights)
        now = start + _outage(rng, classes[k], plan[k])
        outages.append((start, now))
    return outages


def _calendar(rng, plan, classes, horizon, phases):
    dates = sorted(
        ((phase + n) * cycle, k)
        for k, (cycle, phase) in enumerate(zip(plan, phases, strict=True))
        for n in range(int(horizon / cycle) + 2)
    )
    last = [(phase - 1) * cycle for cycle, phase in zip(plan, phases, strict=True)]
    outages, now = [], 0.0
    for date, k in dates:
        if date > last[k]:
            start = max(now, date)
            now = start + _outage(rng, classes[k], start - last[k])
            last[k] = start
            outages.append((start, now))
    return outages


def _next_up(outages, time):
    """The first moment from `time` on at which the tool is up, and the index of its next outage."""
    k = bisect.bisect_right(outages, (time, math.inf))
    time = max(time, outages[k - 1][1]) if k else time
    while k < len(outages) and outages[k][0] <= time:
        time, k = outages[k][1], k + 1
    return time, k


def mean_cycle_time(plan, seed, hours, tools=1, gap=lambda rng: rng.expovariate(0.13), calendar=False):
    rng = random.Random(seed)
    phases = [rng.random() for _ in plan]
    timelines = [
        _calendar(rng, plan, CLASSES, 1.1 * hours, [(phase + i / tools) % 1 for phase in phases])
        if calendar
        else _renewal(rng, plan, CLASSES, 1.1 * hours)
        for i in range(tools)
    ]
    free, arrival, times = [0.0] * tools, 0.0, []
    while (arrival := arrival + gap(rng)) < hours:
        (now, k), i = min((_next_up(timelines[i], max(arrival, free[i])), i) for i in range(tools))
        left, outages = rng.uniform(3.425, 4.075), timelines[i]
        while k < len(outages) and now + left > outages[k][0]:
            left -= outages[k][0] - now
            now, k = outages[k][1], k + 1
        free[i] = now + left
        if arrival > hours / 20:
            times.append(free[i] - arrival)
    return sum(times) / len(times)
