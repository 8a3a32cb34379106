"""Pictures as PNG bytes."""

import io
from typing import TYPE_CHECKING, Any

from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEST = {"exact": "optimal", "bounds": "best known", "best fixed plan": "best fixed plan"}


def new_figure(width: float = 6, height: float = 3.6) -> "Figure":
    from matplotlib.figure import Figure  # Slow to import, and most commands draw nothing.

    return Figure(figsize=(width, height), layout="constrained")


def png(figure: "Figure", dpi: int = 110) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    return buffer.getvalue()


def policies_png(baseline: Baseline, policies: dict[str, Policy], dpi: int = 110) -> bytes:
    """The policies, and then the best one known."""
    figure, solution = new_figure(), baseline.solution
    baseline.draw(figure, policies | {BEST[solution.kind]: solution.policy})
    return png(figure, dpi)


def curve_png(result: dict[str, Any]) -> bytes:
    figure = new_figure()
    axes = figure.subplots()
    steps, gaps = (
        [point["steps"] for point in result["curve"]],
        [100 * point["gap"] for point in result["curve"]],
    )
    axes.plot(steps, gaps, marker="o", markersize=4, clip_on=False)
    axes.set_yscale("symlog", linthresh=0.01)  # Logarithmic, but a gap can be 0 or, by sampling, below it.
    axes.set_ylim(bottom=min(0, 1.5 * min(gaps)))
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1e6:g}")
    axes.set(
        xlabel="steps (millions)", ylabel="exact gap" if result["exact"] else "simulated gap", xlim=(0, None)
    )
    axes.set_title(f"{result['algo']} on {result['env']}, seed {result['seed']}", parse_math=False)
    axes.grid(alpha=0.3)
    return png(figure)
