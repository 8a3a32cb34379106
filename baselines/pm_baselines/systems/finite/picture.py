"""Policies of a finite system, side by side, as maps of the action in each working state."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pm_baselines.core.policy import Policy
from pm_baselines.mdp.chains import chain
from pm_baselines.scoring.actor import Actor
from pm_baselines.systems.finite.policies import tabulate
from pm_envs.core.finite import FiniteSystem

HUES = ["#999933", "#666666", "#aa4499", "#228855", "#2e7ebc"]
RARE = 1e-6  # States with a smaller share of the time are drawn pale.


def action_colours(preventive: np.ndarray) -> np.ndarray:
    """RGB rows. Maintenance is orange; ways to produce differ in hue, which still shows when drawn pale."""
    colours = np.empty((len(preventive), 3))
    kinds, ways = preventive.sum(), (~preventive).sum()
    colours[preventive] = colormaps["YlOrBr"](np.linspace(0.5, 0.95, kinds))[:, :3]
    hues = (
        to_rgba_array(HUES[-ways:]) if ways <= len(HUES) else colormaps["viridis"](np.linspace(0.8, 0, ways))
    )
    colours[~preventive] = hues[:, :3]
    return colours


def draw_legend(figure: Figure, names: list[str], colours: np.ndarray, title: str) -> None:
    shown = np.unique(np.linspace(0, len(names) - 1, 12).round().astype(int))
    patches = [Patch(color=colours[action], label=names[action]) for action in shown]
    figure.legend(handles=patches, loc="outside lower center", ncols=6, frameon=False, title=title)


def _probabilities(system: FiniteSystem, policy: Policy) -> np.ndarray:
    choices = tabulate(system, policy)
    if choices is None:  # Show what it does on first meeting each state.
        new = np.ones(len(system.observations), bool)
        choices = Actor(policy, system.action_space()).answer(system.observations, system.table.masks, new)
    return np.eye(system.actions)[choices] if choices.ndim == 1 else choices


def _shares(system: FiniteSystem, probabilities: np.ndarray) -> np.ndarray:
    """The share of the first 500 steps that is spent in each state."""
    matrix = chain(system.table, probabilities)[0].T.tocsr() * system.gamma
    now, total = np.zeros(len(probabilities)), np.zeros(len(probabilities))
    now[system.table.start] = 1
    for _ in range(500):
        total += now
        now = matrix @ now
    return total / total.sum()


def _window(values: range, busy: np.ndarray) -> slice:
    """All of a short axis; of a long one, the part where time is spent, with a margin."""
    if len(values) <= 60 or not busy.any():
        return slice(0, len(values))
    first, last = np.flatnonzero(busy)[[0, -1]]
    margin = max(4, (last - first) // 2)
    return slice(max(first - margin, 0), min(last + margin + 1, len(values)))


def draw_policies(figure: Figure, system: FiniteSystem, policies: dict[str, Policy]) -> None:
    """Wear runs along x, the last other field along y, and a few values of a third make rows of panels."""
    working = system.phases()[0]
    names = [name for name in working.fields if name != system.wear] + [system.wear]
    order = [list(working.fields).index(name) for name in names]
    shape = (1, 1, *(working.shape[axis] for axis in order))[-3:]
    if len(names) > 3:
        raise ValueError(f"a policy picture shows at most three fields, got {', '.join(names)}")
    states = working.states.transpose(order).reshape(shape)
    names = ["", "", *names][-3:]
    ranges = [working.fields.get(name, range(1)) for name in names]

    chances = {name: _probabilities(system, policy) for name, policy in policies.items()}
    shares = {name: _shares(system, chance)[states] for name, chance in chances.items()}
    busy = sum(shares.values(), np.zeros(shape))
    y, x = _window(ranges[1], busy.sum(axis=(0, 2)) > 1e-4), _window(ranges[2], busy.sum(axis=(0, 1)) > 1e-4)
    layers = (
        np.unique(np.linspace(0, shape[0] - 1, 5)[1:4].round().astype(int))
        if shape[0] > 3
        else range(shape[0])
    )

    colours = action_colours(system.preventive)
    height = 0.9 if shape[1] == 1 else 2.8 if len(layers) == 1 else 1.7
    figure.set_size_inches(max(4.2 * len(policies), 6), 1.2 + height * len(layers))
    panels: Any = figure.subplots(len(layers), len(policies), sharex=True, sharey=True, squeeze=False)
    step = getattr(system, "time_step", None)
    xs, ys = ranges[2][x], ranges[1][y]
    for column, name in enumerate(policies):
        for axes, layer in zip(panels[:, column], layers, strict=True):
            image = chances[name][states[layer, y, x]] @ colours
            image = np.where(shares[name][layer, y, x, None] < RARE, 0.55 + 0.45 * image, image).clip(0, 1)
            extent = (xs[0] - 0.5, xs[-1] + 0.5, ys[0] - 0.5, ys[-1] + 0.5)
            axes.imshow(image, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
            axes.set_title(f"{name}, {names[0]} {ranges[0][layer]}" if names[0] else name, parse_math=False)
            axes.set(xlabel=names[2] + (f", in steps of {step:g}" if step else ""), ylabel=names[1])
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True)) if names[1] else axes.set_yticks(
                []
            )
            axes.label_outer()
    draw_legend(figure, system.action_names(), colours, "pale: states that the policy hardly ever visits")
