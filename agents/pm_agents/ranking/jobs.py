"""What a worker process can be asked to do. Jobs take and return JSON values, so bytes go as Base64.

Each job calls its argument `start_clock` when our own preparation ends and the time limit begins.
"""

import base64
import hashlib
import io
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from pm_agents.learning.monitoring import Monitoring
from pm_agents.learning.outcome import comparison, final_point
from pm_agents.learning.pictures import new_figure, policy_png
from pm_agents.learning.records import versions
from pm_agents.ranking import rules
from pm_agents.ranking.entrants import Run
from pm_agents.ranking.seeding import fresh_function
from pm_agents.ranking.store import DIGEST_DIGITS, Record
from pm_agents.ranking.suite import EARLY_STEPS
from pm_agents.ranking.trainers import Candidate, argument_names, is_trainer, run_trainer
from pm_baselines import Policy, policies
from pm_baselines.core.registry import baseline_of
from pm_envs.core import tally
from pm_envs.core.system import System
from pm_envs.registry import make_parameters, system_class

StartClock = Callable[[], None]

NO_TRAINING: Record = {"steps": 0, "seconds": 0.0, "cpu_seconds": 0.0, "curve": []}
CURVE_POINTS = 12
PICTURE_DPI, PICTURE_COLOURS = 80, 64  # Pictures are kept small, because the report embeds them all.


def list_policies(start_clock: StartClock, problem: Record) -> Record:
    """Find the `names` of the built-in policies, given the fields of a `Problem`."""
    return {"names": list(_built_in_policies(system_class(problem["env"]).checked(problem["parameters"])))}


def describe(start_clock: StartClock, source: str) -> Record:
    """Look at a user's function. Even importing it may crash or hang, which is why a worker does it.

    Returns:
        Its `kind`, the names of its `arguments` and a digest of its `code`, or else a `refusal`.
    """
    start_clock()
    try:
        function = fresh_function(source)
    except ValueError as error:
        return {"refusal": str(error)}
    if not callable(function) and not hasattr(function, "predict"):
        return {"refusal": f"{source!r} must be a trainer or a policy, got {type(function).__name__}"}
    names = argument_names(function)
    file = getattr(sys.modules.get(source.partition(":")[0]), "__file__", None)
    code = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:DIGEST_DIGITS] if file else None
    return {"kind": "trainer" if is_trainer(names) else "policy", "arguments": names, "code": code}


def perform(start_clock: StartClock, run: dict[str, Any], draw: bool, save_agent: bool) -> Record:
    """Do one run.

    Args:
        start_clock: Starts the time limit.
        run: The fields of a `Run`.
        draw: Whether to add a `picture` of the policy.
        save_agent: Whether to add the files of the `agent`, where one of our algorithms trains.

    Returns:
        The fields that the result file has beside those of the run.
    """
    asked = Run(**run)
    system = system_class(asked.env).checked(asked.parameters)
    baseline_of(system).solution  # noqa: B018 - solving does not count towards the time limit.
    if draw:
        new_figure()  # Nor does Matplotlib's slow import.

    if asked.kind == "algorithm":
        candidate, record = _run_algorithm(start_clock, asked, save_agent)
    elif asked.kind == "baseline":
        candidate, record = _run_built_in(start_clock, asked, system)
    else:
        start_clock()
        candidate, record = _run_users_function(asked, system)

    if draw:
        try:
            record["picture"] = _base64(_small_picture(asked.entrant, candidate, record))
        except Exception as error:  # The score is worth more than its picture.
            record["picture_error"] = f"{type(error).__name__}: {error}"
    return record | {"versions": versions()}


def _run_algorithm(start_clock: StartClock, run: Run, save_agent: bool) -> tuple[Candidate, Record]:
    from pm_agents.learning.api import plan_run
    from pm_agents.learning.training import run_training  # This imports torch, before the time limit begins.

    start_clock()
    manifest, _ = plan_run(
        run.env, run.source, seed=run.seed or 0, parameters=run.parameters, settings=run.settings
    )
    settings = manifest.checked_settings()
    early_steps = (rules.steps_within(EARLY_STEPS, settings),) if run.suite else ()
    with tally.recording() as recording:
        agent = run_training(
            manifest, None, None, Monitoring(curve_points=CURVE_POINTS, extra_curve_steps=early_steps)
        )
        verdict = rules.verdict(recording, run.budget, agent.manifest.steps) if run.suite else {}
    assert agent.result is not None
    known_already = {"algo", *vars(run)}
    record = {name: value for name, value in agent.result.items() if name not in known_already}
    if run.suite:
        for point in record["curve"]:
            point["steps"] += rules.calibration_steps(settings)
    record |= verdict
    used, asked = agent.manifest.parameters, make_parameters(run.env, run.parameters)
    record["adjusted"] = {name: used[name] for name in used if used[name] != asked[name]}
    if save_agent:
        with tempfile.TemporaryDirectory() as folder:
            agent.save(folder)
            record["agent"] = {file.name: _base64(file.read_bytes()) for file in Path(folder).iterdir()}
    return Candidate(agent, agent.make_env()), record


def _run_built_in(start_clock: StartClock, run: Run, system: System) -> tuple[Candidate, Record]:
    built_in = _built_in_policies(system)
    start_clock()
    policy = built_in[run.source]
    record = NO_TRAINING | {"baselines": list(built_in)} | comparison(system, policy)
    if run.suite:
        record |= rules.verdict_on_built_in(is_naive=run.source == record["naive"])
    return Candidate(policy, system), record


def _run_users_function(run: Run, system: System) -> tuple[Candidate, Record]:
    with tally.recording() as recording:  # From before the import, which may call a solver too.
        function = fresh_function(run.source, run.seed or 0)
        if run.kind == "policy":
            candidate, record = Candidate(function, system), dict(NO_TRAINING)
        else:
            candidate, record = run_trainer(function, run, system, recording)
        if run.suite:
            record |= rules.verdict(recording, run.budget, record["steps"])
    record |= comparison(candidate.env, candidate.policy)
    if run.kind == "trainer" and record["steps"] is not None:
        earlier_points = [point for point in record["curve"] if point["steps"] < record["steps"]]
        record["curve"] = [*earlier_points, final_point(record)]
    return candidate, record


@lru_cache(maxsize=32)
def _built_in_policies(system: System) -> dict[str, Policy]:
    return policies(system)


def _small_picture(name: str, candidate: Candidate, record: Record) -> bytes:
    from PIL import Image

    title = f"{name} "  # The space keeps an entrant named "optimal" apart from the optimal policy.
    with warnings.catch_warnings(action="ignore"):  # Such as a letter that the font lacks.
        content = policy_png(candidate.env, title, candidate.policy, record, PICTURE_DPI)
    image = Image.open(io.BytesIO(content)).convert("RGB")
    small = image.quantize(PICTURE_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    buffer = io.BytesIO()
    small.save(buffer, "png", optimize=True)
    return buffer.getvalue()


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
