"""Morrison, Kim and Kalir: Tables 2 to 5, and the formulas against the simulated tool set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pm_baselines.reproduce import Row, Section, Track, number
from pm_baselines.systems.planning.baseline import CyclePlanningBaseline
from pm_baselines.systems.planning.formulas import Formulas
from pm_baselines.systems.planning.policies import FixedPlan
from pm_baselines.systems.planning.programs import best_plan
from pm_envs.systems.planning.system import CyclePlanning


class Figures(NamedTuple):
    """What the paper prints of one plan, with its digits."""

    cycles: tuple[str, str]
    pm_times: tuple[str, str]
    mean_downtime: str
    mean_uptime: str
    availability: str
    loading: str
    cycle_time: str


# By the number of tools. The printed rates are misprints, and the others give every printed figure.
ARRIVAL_RATES = {1: 0.13, 2: 0.26}
PRINTED_RATES = {1: "0.15", 2: "0.25"}
# By the number of tools and the plan.
PRINTED = {
    (1, "default"): Figures(("240", "720"), ("66", "30"), "60.25", "119.75", "0.6653", "0.7328", "73.57"),
    (1, "best"): Figures(("55", "425"), ("30", "18"), "18.62", "30.35", "0.6197", "0.7866", "42.22"),
    (2, "default"): Figures(("240", "720"), ("66", "30"), "60.25", "119.75", "0.6653", "0.7328", "28.18"),
    (2, "best"): Figures(("66", "507"), ("18", "21"), "21.65", "36.88", "0.6301", "0.7737", "19.67"),
}
MISPRINTS = {(1, "best plan, PM time of class 1"): "a misprint: 66 x 55 / 240 is 15"}


def sections(full: bool, track: Track) -> Iterator[Section]:
    """Yield the paper's tables, and then the simulations, of which `full` runs 16 times as many."""
    yield _tables(1, "Tables 2 and 3: one tool")
    yield _tables(2, "Tables 4 and 5: two tools")
    episodes = 1024 if full else 64
    cases = [(tools, timing) for timing in ("renewal", "calendar") for tools in ARRIVAL_RATES]
    rows: list[Row] = []
    for tools, timing in track(cases, "Simulating"):
        rows.extend(_simulated(tools, timing, episodes))
    yield Section(f"The formulas' mean cycle time against {episodes} simulated runs", rows)


def _system(tools: int, timing: str = "renewal") -> CyclePlanning:
    return CyclePlanning.checked({"tools": tools, "arrival_rate": ARRIVAL_RATES[tools], "pm_timing": timing})


def _plans(formulas: Formulas) -> dict[str, np.ndarray]:
    return {"default": formulas.system.default_cycles, "best": best_plan(formulas)}


def _tables(tools: int, title: str) -> Section:
    formulas = Formulas(_system(tools))
    cause = "a misprint: it contradicts the printed loading"
    rows = [number("arrival rate", PRINTED_RATES[tools], ARRIVAL_RATES[tools], cause)]
    for name, plan in _plans(formulas).items():
        printed = PRINTED[tools, name]
        pm_times = formulas.work_rates * plan
        downtime = formulas.downtime(plan)
        between_pms = 1 / (1 / plan).sum()
        comparisons = [
            ("cycle of class 1", printed.cycles[0], plan[0]),
            ("cycle of class 2", printed.cycles[1], plan[1]),
            ("PM time of class 1", printed.pm_times[0], pm_times[0]),
            ("PM time of class 2", printed.pm_times[1], pm_times[1]),
            ("mean downtime", printed.mean_downtime, downtime * between_pms),
            ("mean uptime", printed.mean_uptime, (1 - downtime) * between_pms),
            ("availability", printed.availability, 1 - downtime),
            ("loading", printed.loading, formulas.loading(plan)),
            ("mean cycle time", printed.cycle_time, formulas.cycle_time(plan)),
        ]
        for figure, theirs, ours in comparisons:
            item = f"{name} plan, {figure}"
            rows.append(number(item, theirs, ours, MISPRINTS.get((tools, item), "")))
    return Section(title, rows)


def _simulated(tools: int, timing: str, episodes: int) -> Iterator[Row]:
    system = _system(tools, timing)
    baseline = CyclePlanningBaseline(system)
    label, equation = ("one tool", 1) if tools == 1 else ("two tools", 2)
    for name, plan in _plans(baseline.formulas).items():
        by_formula = baseline.formulas.cycle_time(plan)
        estimate = baseline.simulate(FixedPlan(system, plan), episodes, seed=0)
        simulated = -estimate.value
        # The paper claims exactness for eq. 1 only, and prints no error for the rest.
        if tools == 1 and timing == "renewal":
            agrees, note = bool(abs(by_formula - simulated) <= 3 * estimate.stderr), ""
        else:
            agrees, note = None, f"eq. {equation} is off by {by_formula / simulated - 1:+.1%}"
        item = f"{label}, {timing}, {name} plan"
        yield Row(item, f"{by_formula:.2f}", f"{simulated:.2f} ± {estimate.stderr:.2f}", agrees, note)
