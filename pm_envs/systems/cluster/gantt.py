"""A Gantt chart of what each chamber has done."""

from typing import TYPE_CHECKING

import numpy as np

from pm_envs.core.rendering import CM_COLOUR, PM_COLOUR, RUN_COLOUR
from pm_envs.systems.cluster.state import CM, DAY, PM, RUN, START_OF_DAY, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pm_envs.systems.cluster.process import Process

PRODUCT_COLOURS = (RUN_COLOUR, "#66ccee", "#228833", "#aa3377", "#999999", "#332288")


def draw_gantt(axes: "Axes", system: "Process", state: State, i: int, legend: bool = True) -> None:
    """Operations by product, with repairs above them and the cheap hours shaded."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    tool, model = state.tools[i], system.model
    log = state.log[i, : tool["logged"]]
    first = log["start"].min() if tool["logged"] > len(log) else 0.0
    last = max(float(tool["clock"]), first + 60)
    kinds = [
        (name, PRODUCT_COLOURS[p % len(PRODUCT_COLOURS)], (log["kind"] == RUN) & (log["product"] == p))
        for p, name in enumerate(system.routes)
    ]
    kinds += [("PM", PM_COLOUR, log["kind"] == PM), ("CM", CM_COLOUR, log["kind"] == CM)]
    for k, (_, colour, chosen) in enumerate(kinds):
        bars, repair = log[chosen], k >= len(system.routes)
        # A repair's end is not known before it comes.
        left, right = bars["start"] / 60, np.minimum(bars["end"], tool["clock"]) / 60
        top, bottom = (bars["chamber"] + 1 + edge for edge in (-0.42 if repair else -0.2, 0.32))
        corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]]).transpose(2, 0, 1)
        axes.add_collection(PolyCollection(list(corners), color=colour, linewidth=0.8 if repair else 0))
    if model.cheap_minutes and last - first < 400 * DAY:
        for day in range(int(first // DAY) - 1, int(last // DAY) + 2):
            begins = day * DAY + model.cheap_from - START_OF_DAY
            axes.axvspan(begins / 60, (begins + model.cheap_minutes) / 60, color="0.9", zorder=0)
    conditions = state.chambers[i]["condition"] + 1
    labels = [f"chamber {c}\ncondition {x}" for c, x in enumerate(conditions, 1)]
    axes.set_yticks(range(1, len(labels) + 1), labels, fontsize=8)
    axes.set(xlim=(first / 60, last / 60), ylim=(len(labels) + 0.5, 0.5), xlabel="hours from the start")
    good = state.tallies[i]["good"].sum()
    counts = f"{good} good, {tool['scrapped']} scrapped, {tool['pm_count']} PM, {tool['cm_count']} CM"
    axes.set_title(counts, loc="right", fontsize=9)
    if legend:
        shown = kinds[:-2][: len(PRODUCT_COLOURS)] + kinds[-2:]
        patches, names = [Patch(color=colour) for _, colour, _ in shown], [name[:20] for name, _, _ in shown]
        key = axes.legend(patches, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
        for text in key.get_texts():
            text.set_parse_math(False)
