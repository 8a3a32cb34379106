"""Morrison, Kim and Kalir: Tables 2 to 5, and the formulas against the simulated tool set."""

from collections.abc import Iterator

import numpy as np

from pm_baselines.reproduce import Row, Section, Track, number
from pm_baselines.systems.planning.baseline import CyclePlanningBaseline, FixedPlan
from pm_baselines.systems.planning.formulas import Formulas
from pm_baselines.systems.planning.programs import best_plan
from pm_envs.systems.planning.system import CyclePlanning

# tools: the arrival rate that gives the printed figures, and the printed one
RATES = {1: (0.13, "0.15"), 2: (0.26, "0.25")}
OVERALL = ("mean downtime", "mean uptime", "availability", "loading", "mean cycle time")
# (tools, plan): cycles, PM times, and the figures of OVERALL
PRINTED = {
    (1, "default"): ("240 720", "66 30", "60.25 119.75 0.6653 0.7328 73.57"),
    (1, "best"): ("55 425", "30 18", "18.62 30.35 0.6197 0.7866 42.22"),
    (2, "default"): ("240 720", "66 30", "60.25 119.75 0.6653 0.7328 28.18"),
    (2, "best"): ("66 507", "18 21", "21.65 36.88 0.6301 0.7737 19.67"),
}
MISPRINTS = {(1, "best plan, PM time of class 1"): "a misprint: 66 x 55 / 240 is 15"}


def sections(full: bool, track: Track) -> Iterator[Section]:
    yield _tables(1, "Tables 2 and 3: one tool")
    yield _tables(2, "Tables 4 and 5: two tools")
    episodes = 1024 if full else 64
    cases = [(tools, timing) for timing in ("renewal", "calendar") for tools in RATES]
    rows = [
        row for tools, timing in track(cases, "Simulating") for row in _simulated(tools, timing, episodes)
    ]
    yield Section(f"The formulas' mean cycle time against {episodes} simulated runs", rows)


def _system(tools: int, timing: str = "renewal") -> CyclePlanning:
    return CyclePlanning.checked({"tools": tools, "arrival_rate": RATES[tools][0], "pm_timing": timing})


def _plans(formulas: Formulas) -> dict[str, np.ndarray]:
    return {"default": formulas.system.default_cycles, "best": best_plan(formulas)}


def _tables(tools: int, title: str) -> Section:
    formulas = Formulas(_system(tools))
    rate, printed_rate = RATES[tools]
    rows = [number("arrival rate", printed_rate, rate, "a misprint: it contradicts the printed loading")]
    for name, plan in _plans(formulas).items():
        down, between = formulas.downtime(plan), 1 / (1 / plan).sum()
        overall = [down * between, (1 - down) * between, 1 - down, formulas.loading(plan)]
        computed = [*plan, *(formulas.work_rates * plan), *overall, formulas.cycle_time(plan)]
        items = [f"{what} of class {k}" for what in ("cycle", "PM time") for k in (1, 2)] + list(OVERALL)
        for what, printed, ours in zip(items, " ".join(PRINTED[tools, name]).split(), computed, strict=True):
            item = f"{name} plan, {what}"
            rows.append(number(item, printed, ours, MISPRINTS.get((tools, item), "")))
    return Section(title, rows)


def _simulated(tools: int, timing: str, episodes: int) -> Iterator[Row]:
    baseline = CyclePlanningBaseline(system := _system(tools, timing))
    for name, plan in _plans(baseline.formulas).items():
        formula = baseline.formulas.cycle_time(plan)
        estimate = baseline.simulate(FixedPlan(system, plan), episodes, seed=0)
        # The paper claims exactness for eq. 1 only, and prints no error for the rest.
        claimed = tools == 1 and timing == "renewal"
        yield Row(
            f"{'one tool' if tools == 1 else 'two tools'}, {timing}, {name} plan",
            f"{formula:.2f}",
            f"{-estimate.value:.2f} ± {estimate.stderr:.2f}",
            bool(abs(formula + estimate.value) <= 3 * estimate.stderr) if claimed else None,
            "" if claimed else f"eq. {tools} is off by {formula / -estimate.value - 1:+.1%}",
        )
