"""One way to ask any kind of policy for its actions.

A policy is one of:

- a callable from a batch of observations to a batch of actions;
- a callable that returns a row of probabilities over discrete actions for each observation;
- an object with SB3's `predict`, which is asked with `deterministic=True` and may keep a recurrent state.

One that has a parameter named `action_masks` is given the open actions.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np


class Predictor(Protocol):
    def predict(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, Any]: ...


Policy = Callable[..., Any] | Predictor
