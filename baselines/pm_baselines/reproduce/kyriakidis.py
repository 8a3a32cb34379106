"""Kyriakidis and Dimitrakos (2006): Table 1 and Examples 1 to 3."""

from collections.abc import Iterator

from pm_baselines.reproduce import Row, Section, Track, integers, number
from pm_baselines.scoring.estimation import estimate
from pm_baselines.systems.buffer import BufferBaseline, ControlLimitSolution
from pm_envs.systems.buffer import Buffer, BufferPartialRepair, BufferSlowRepair

_TABLE_1 = [
    ("50 50 50 50 50 50 50 50 50 50 50", "6.416"),
    ("13 0 0 0 0 0 0 0 0 0 0", "4.392"),
    ("37 34 30 27 23 18 14 9 0 0 0", "3.872"),
    ("33 29 26 22 17 13 9 4 0 0 0", "3.855"),
]


def _cost(baseline: BufferBaseline, limits: str) -> float:
    policy = baseline.control_limit_policy([int(limit) for limit in limits.split()])
    return -estimate(baseline, policy, None, 0).value


def _optimum(baseline: BufferBaseline, limits: str, cost: str, note: str = "") -> list[Row]:
    solution = baseline.solution
    assert solution.control_limits is not None
    return [
        integers("optimal limits", limits, solution.control_limits, note),
        number("optimal cost", cost, -solution.value, note),
    ]


def sections(full: bool, track: Track) -> Iterator[Section]:
    """Recompute Table 1 and the optima of the three examples."""
    baseline = BufferBaseline(Buffer())
    solution = baseline.solve("control_limit")
    assert isinstance(solution, ControlLimitSolution)
    first_limits, _ = _TABLE_1[0]
    note = (
        "The printed cost, and the policies that follow, belong to never doing PM (limits 51). "
        f"Limits of 50 cost {_cost(baseline, first_limits):.6f}."
    )
    rows = []
    for step, (printed, computed) in enumerate(zip(_TABLE_1, solution.sequence, strict=True), 1):
        (printed_limits, printed_cost), (limits, value) = printed, computed
        rows.append(integers(f"policy {step}, limits", printed_limits, limits, note))
        rows.append(number(f"policy {step}, cost", printed_cost, -value))
    yield Section("Example 1 and Table 1", rows + _optimum(baseline, *_TABLE_1[-1]))

    baseline, stated = BufferBaseline(BufferSlowRepair()), "6 5 2 0 0 0"
    note = (
        f"In the model as stated, the printed limits cost {_cost(baseline, stated):.4f} and are not optimal."
    )
    yield Section("Example 2", _optimum(baseline, stated, "1.51", note))

    note = (
        "The stated model gives neither figure. It cannot have a limit of 0: condition 0 has no better one."
    )
    yield Section("Example 3", _optimum(BufferBaseline(BufferPartialRepair()), "2 2 0 0", "0.72", note))
