"""Mean cycle time against each class's cycle."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pm_baselines.core.policy import Policy
from pm_baselines.scoring.simulation import Rollout
from pm_baselines.systems.planning.formulas import Formulas
from pm_baselines.systems.planning.programs import best_plan
from pm_envs.systems.planning.system import CyclePlanning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKERS = "osD^vP"


def draw_plans(figure: "Figure", formulas: Formulas, policies: dict[str, Policy]) -> None:
    """A panel a class, with the others at their best; each policy is marked at its median plan."""
    system, best = formulas.system, best_plan(formulas)
    plans = {name: _median_plan(system, policy) for name, policy in policies.items()}
    columns = min(len(best), 4)
    rows = math.ceil(len(best) / columns)
    figure.set_size_inches(max(3.6 * columns, 6), 2.8 * rows + 0.8)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    least = formulas.cycle_time(best)
    times = {name: formulas.cycle_time(plan) for name, plan in plans.items()}
    top = min(max([2 * least, *(1.1 * time for time in times.values() if time < np.inf)]), 10 * least)

    for k, axes in enumerate(panels[: len(best)]):
        sweep = np.tile(best, (300, 1))
        sweep[:, k] = np.geomspace(system.bounds[0][k], system.bounds[1][k], len(sweep))
        axes.plot(sweep[:, k], np.minimum(formulas.cycle_time(sweep), 2 * top), color="0.3")
        marks = [
            axes.plot(plan[k], min(times[name], top), MARKERS[i % len(MARKERS)], clip_on=False)[0]
            for i, (name, plan) in enumerate(plans.items())
        ]
        axes.set(xscale="log", ylim=(0, top), ylabel="" if k % columns else "mean cycle time (hours)")
        axes.set_xlabel(f"cycle of {system.class_names[k]} (hours)", parse_math=False)
    for axes in panels[len(best) :]:
        axes.set_visible(False)
    if plans:
        legend = figure.legend(marks, ["-"] * len(marks), loc="outside lower center", ncols=3, frameon=False)
        for text, name in zip(legend.get_texts(), plans, strict=True):
            figures = f"{times[name]:.4g} h" if times[name] < np.inf else "overloaded"
            text.set(text=f"{name}: {figures}", parse_math=False)
    source = "Eq. 1" if formulas.is_mg1 else "Eq. 2 (an approximation)"
    figure.suptitle(f"{source}: one cycle varies, the others are at their best", fontsize="medium")


def _median_plan(system: CyclePlanning, policy: Policy) -> np.ndarray:
    rollout = Rollout(system, policy, 65, seed=0)
    rollout.run(20)
    return np.median(rollout.batch.info()["cycles"], axis=0)
