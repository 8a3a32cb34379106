"""What a worker does. Each job calls `start` when our own preparation ends and the time limit begins."""

import base64
import hashlib
import inspect
import io
import random
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import lru_cache
from numbers import Integral
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pm_agents.learning.outcome import CURVE_SEED, comparison
from pm_agents.learning.pictures import new_figure, policies_png
from pm_agents.learning.plugins import import_function
from pm_agents.learning.records import versions
from pm_agents.ranking.entrants import Run
from pm_agents.ranking.store import Record
from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.scoring.estimation import quick_estimate
from pm_envs.registry import make_parameters, system_class

Start = Callable[[], None]


def list_policies(start: Start, env: str, parameters: dict[str, Any]) -> Record:
    return {"names": list(_policies(baseline_of(system_class(env).checked(parameters))))}


def describe(start: Start, source: str) -> Record:
    """Whether a user's function trains or acts. Even importing it may crash or hang, so a worker does it."""
    start()
    try:
        function = _fresh(source)
    except ValueError as error:
        return {"refusal": str(error)}
    if not callable(function) and not hasattr(function, "predict"):
        return {"refusal": f"{source!r} must be a trainer or a policy, got {type(function).__name__}"}
    takes = set() if hasattr(function, "predict") else set(inspect.signature(function).parameters)
    file = getattr(sys.modules.get(source.partition(":")[0]), "__file__", None)
    return {
        "kind": "trainer" if takes & {"env", "env_id", "seed"} else "policy",
        "takes_steps": "steps" in takes,
        "code": hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16] if file else None,
    }


def perform(start: Start, run: dict[str, Any], draw: bool, save_agent: bool) -> Record:
    asked = Run(**run)
    baseline = baseline_of(system_class(asked.env).checked(asked.parameters))
    baseline.solution  # noqa: B018 - solved before the time limit begins.
    if draw:
        new_figure()  # And the slow import is done.
    record: Record = {"steps": 0, "seconds": 0.0, "cpu_seconds": 0.0, "curve": []}
    policy: Policy
    if asked.kind == "algorithm":
        policy, baseline, record = _train_ours(start, asked, save_agent)
    else:
        if asked.kind == "baseline":
            policy, record["baselines"] = _policies(baseline)[asked.source], list(_policies(baseline))
            start()
        else:
            start()
            policy = _fresh(asked.source, asked.seed or 0)
        if asked.kind == "trainer":
            policy, record = _train_theirs(policy, asked, baseline)
        record |= comparison(baseline, policy)
        if asked.kind == "trainer" and record["steps"] is not None:
            earlier = [point for point in record["curve"] if point["steps"] < record["steps"]]
            record["curve"] = [*earlier, {key: record[key] for key in ("steps", "seconds", "value", "gap")}]
    if draw:
        try:
            record["picture"] = _text(_picture(baseline, asked.entrant, policy))
        except Exception as error:  # The score is worth more than its picture.
            record["picture_error"] = f"{type(error).__name__}: {error}"
    return record | {"versions": versions()}


@lru_cache(maxsize=32)
def _policies(baseline: Baseline) -> dict[str, Policy]:
    return baseline.policies()


def _train_ours(start: Start, run: Run, save_agent: bool) -> tuple[Policy, Baseline, Record]:
    import pm_agents.learning.training  # noqa: F401 - torch is imported before the time limit begins.
    from pm_agents.learning.api import train

    start()
    agent = train(run.env, run.source, seed=run.seed or 0, parameters=run.parameters, settings=run.settings)
    assert agent.result is not None
    record = {key: value for key, value in agent.result.items() if key not in {"algo", *vars(run)}}
    used, asked = agent.manifest.parameters, make_parameters(run.env, run.parameters)
    record["adjusted"] = {name: used[name] for name in used if used[name] != asked[name]}
    if save_agent:
        with tempfile.TemporaryDirectory() as folder:
            agent.save(folder)
            record["agent"] = {file.name: _text(file.read_bytes()) for file in Path(folder).iterdir()}
    return agent, baseline_of(agent.make_env()), record


def _train_theirs(trainer: Any, run: Run, baseline: Baseline) -> tuple[Policy, Record]:
    curve: list[Record] = []
    began: np.ndarray

    def clocks() -> np.ndarray:
        return np.array([time.perf_counter(), time.process_time()])

    def checkpoint(policy: Policy, steps: int) -> None:
        """Scores off the clock, and returns nothing: a trainer must not learn from the solver."""
        nonlocal began
        if not isinstance(steps, Integral) or steps < 0:
            raise ValueError(f"checkpoint: steps must be a whole number, 0 or more, got {steps!r}")
        spent = clocks() - began
        value = quick_estimate(baseline, policy, CURVE_SEED).value
        curve.append(
            {"steps": steps, "seconds": spent[0], "value": value, "gap": baseline.solution.gap(value)}
        )
        began = clocks() - spent

    takes = inspect.signature(trainer).parameters
    offered = {"env_id": run.env, "parameters": baseline.system.model_dump(mode="json"), "seed": run.seed}
    offered |= {"checkpoint": checkpoint, **run.settings}
    if "steps" in takes and "steps" not in offered:
        default = takes["steps"].default
        offered["steps"] = None if default is inspect.Parameter.empty else default
    if "env" in takes:
        env = offered["env"] = gym.make(run.env, **run.parameters)
        env.reset(seed=run.seed)
        env.action_space.seed(run.seed)
    began = clocks()
    policy = trainer(**{name: value for name, value in offered.items() if name in takes})
    seconds, cpu_seconds = clocks() - began
    counts = [getattr(policy, "num_timesteps", None), offered.get("steps"), *(p["steps"] for p in curve)]
    steps = max((count for count in counts if isinstance(count, Integral)), default=None)
    return policy, {"steps": steps, "seconds": seconds, "cpu_seconds": cpu_seconds, "curve": curve}


def _fresh(source: str, seed: int = 0) -> Any:
    """A user's function with its module run anew and the global generators seeded, so order cannot matter."""
    module = source.partition(":")[0]
    if not module.startswith(("pm_agents", "pm_baselines", "pm_envs")):
        sys.modules.pop(module, None)
    _seed_globals(seed)
    had_torch = "torch" in sys.modules
    function = import_function(source)
    if "torch" in sys.modules and not had_torch:  # The module may have drawn from torch before it was seeded.
        return _fresh(source, seed)
    _seed_globals(seed)
    return function


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def _picture(baseline: Baseline, name: str, policy: Policy) -> bytes:
    from PIL import Image

    with warnings.catch_warnings(action="ignore"):  # Such as a letter that the font lacks.
        # The space keeps an entrant named "optimal" apart from the optimal policy.
        image = Image.open(io.BytesIO(policies_png(baseline, {f"{name} ": policy}, dpi=80)))
    small = image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(buffer := io.BytesIO(), "png", optimize=True)
    return buffer.getvalue()


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
