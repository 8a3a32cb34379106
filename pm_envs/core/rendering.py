"""Frames for the `ansi` and `rgb_array` render modes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pm_envs.core.system import Batch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}
RUN_COLOUR, PM_COLOUR, CM_COLOUR = "#4477aa", "#eeaa33", "#cc3311"


def checked_mode(mode: str | None) -> str | None:
    """Return the render mode, or raise a ValueError if it is not one of ours."""
    if mode is not None and mode not in METADATA["render_modes"]:
        raise ValueError(f"render_mode: must be 'ansi', 'rgb_array' or None, got {mode!r}")
    return mode


def frame(batch: Batch, i: int, mode: str | None) -> str | np.ndarray | None:
    """Render copy `i` as text or as an array of pixels. Without a mode there is no frame."""
    if mode is None:
        return None
    if mode == "ansi":
        return batch.describe(i)
    # Not pyplot: it keeps global state and may look for a screen.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), dpi=80, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    batch.draw(figure, i)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_gauges(figure: "Figure", title: str, colour: str, gauges: dict[str, tuple[Any, Any, Any]]) -> None:
    """One horizontal bar for each name's (value, low, high)."""
    figure.suptitle(title, color=colour, fontweight="bold")
    rows = figure.subplots(len(gauges), squeeze=False)[:, 0]
    for axes, (name, (value, low, high)) in zip(rows, gauges.items(), strict=True):
        axes.barh(0, value, color=colour)
        axes.set(xlim=(low, high if high > low else low + 1), yticks=[])
        axes.set_title(f"{name}: {value:.4g}", loc="left", parse_math=False)
