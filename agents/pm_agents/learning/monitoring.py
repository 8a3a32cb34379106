"""The ways in which a user follows a training run. None of them is saved with the agent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from stable_baselines3.common.callbacks import BaseCallback

Progress = Callable[[int, int, float | None], None]
"""Called with the steps done, the steps planned and the latest gap."""

Callback: TypeAlias = "BaseCallback | Callable[[dict[str, Any], dict[str, Any]], bool]"
Callbacks: TypeAlias = "Callback | Sequence[Callback] | None"
"""What SB3's `learn` takes as `callback`."""

MAX_CURVE_POINTS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Monitoring:
    """The arguments of `train` and `resume` that have these names."""

    curve_points: int
    progress: Progress | None = None
    callback: Callbacks = None
    tensorboard: Path | None = None
    extra_curve_steps: tuple[int, ...] = ()
    """Steps at which the curve has a point in any case. Only the benchmark gives them."""

    def __post_init__(self) -> None:
        points = self.curve_points
        if not isinstance(points, Integral) or not 0 <= points <= MAX_CURVE_POINTS:
            raise ValueError(
                f"curve_points: must be a whole number up to {MAX_CURVE_POINTS:,}, got {points!r}"
            )
        if self.tensorboard is not None and find_spec("tensorboard") is None:
            raise ValueError(
                'tensorboard: TensorBoard is not installed; run pip install "pm-envs[tensorboard]"'
            )
