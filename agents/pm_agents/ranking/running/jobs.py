"""What a worker process can be asked to do. Jobs take and return JSON values, so bytes go as Base64.

Each job calls its argument `start_clock` when our own preparation ends and the time limit begins.
"""

import base64
import io
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from itertools import groupby
from pathlib import Path

from pm_agents.learning.api import plan_run
from pm_agents.learning.outcome import final_point
from pm_agents.learning.pictures import new_figure, policy_png
from pm_agents.learning.records import versions
from pm_agents.ranking.results import Record, Run
from pm_agents.ranking.running.parameters import differing
from pm_agents.ranking.running.seeding import fresh_function, function_name
from pm_agents.ranking.running.store import digest
from pm_agents.ranking.running.trainers import Answer, argument_names, is_trainer, run_trainer
from pm_agents.ranking.suites import Leaderboard, Suite, benchmark_named
from pm_baselines import Policy, policies
from pm_baselines.core.environments import AnyEnv
from pm_baselines.core.registry import baseline_of
from pm_baselines.scoring.estimation import raw_policy
from pm_baselines.systems.finite.policies import tabulate
from pm_envs.core import tally
from pm_envs.core.finite import FiniteSystem
from pm_envs.registry import make_parameters, system_class

StartClock = Callable[[], None]

PICTURE_DPI, PICTURE_COLOURS = 80, 64  # Pictures are kept small, because the report embeds them all.


def list_policies(start_clock: StartClock, env: str, parameters: Record) -> Record:
    """Find the `names` of an instance's built-in policies."""
    return {"names": list(_built_in_policies(env, json.dumps(parameters)))}


def describe(start_clock: StartClock, source: str) -> Record:
    """Look at a rival or a user's function. Even its import may crash or hang, so a worker does it.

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
    file = getattr(sys.modules.get(function_name(source).partition(":")[0]), "__file__", None)
    code = digest(Path(file).read_bytes()) if file else None
    return {"kind": "trainer" if is_trainer(names) else "policy", "arguments": names, "code": code}


def perform(start_clock: StartClock, fields: Record, draw: bool, save_agent: bool) -> Record:
    """Do one run, and return what its result file has beside the run's own `fields`.

    With `draw` that has a `picture`, and with `save_agent` the files of any `agent` that we have trained.
    """
    run = Run(**fields)
    suite = Leaderboard() if run.suite is None else benchmark_named(run.suite)()
    system = run.make_system()
    # Solving, searching for built-in policies and slow imports do not count towards the time limit.
    baseline_of(system).solution  # noqa: B018
    built_in = _built_in_policies(run.env, json.dumps(run.parameters)) if run.kind == "baseline" else {}
    if run.kind == "algorithm":
        import_module("pm_agents.learning.training")
    if draw:
        new_figure()

    start_clock()
    with tally.recording() as recording:  # From before a user's module is run, which may call a solver too.
        if run.kind == "algorithm":
            answer = _train(run, suite, save_agent)
        elif run.kind == "baseline":
            answer = Answer(built_in[run.source], system, fields={"baselines": list(built_in)})
        elif run.kind == "policy":
            answer = Answer(fresh_function(run.source), system)
        else:
            answer = run_trainer(fresh_function(run.source, run.seed or 0), run, suite, recording)
        steps = suite.steps_taken(recording, answer.steps)
        record = answer.fields | {"steps": steps} | suite.verdict(run, recording, steps)
    if run.kind != "algorithm":  # Our own training has scored its agent.
        record |= suite.score(answer.env, answer.policy)
    record |= {"seconds": answer.seconds, "cpu_seconds": answer.cpu_seconds, "curve": answer.curve}
    if run.learns and steps is not None:
        record["curve"] = [*(point for point in answer.curve if point["steps"] < steps), final_point(record)]

    if draw:
        try:
            record["picture"] = _base64(picture(run.entrant, answer.env, answer.policy, record))
            if record["exact"] and run.kind != "baseline" and isinstance(system, FiniteSystem):
                record["policy_table"] = _policy_table(system, answer)
        except Exception as error:  # The score is worth more than its picture.
            record["picture_error"] = f"{type(error).__name__}: {error}"
    return record | {"versions": versions()}


def picture(entrant: str, env: AnyEnv, policy: Policy, score: Record) -> bytes:
    """A small PNG of a policy beside the best one known, and of its losses if its score has `mistakes`."""
    from PIL import Image

    title = f"{entrant} "  # The space keeps an entrant named "optimal" apart from the optimal policy.
    with warnings.catch_warnings(action="ignore"):  # Such as a letter that the font lacks.
        image = Image.open(io.BytesIO(policy_png(env, title, policy, score, PICTURE_DPI))).convert("RGB")
    small = image.quantize(PICTURE_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(content := io.BytesIO(), "png", optimize=True)
    return content.getvalue()


def _train(run: Run, suite: Suite, save_agent: bool) -> Answer:
    from pm_agents.learning.training import run_training  # This imports torch.

    seed = run.seed or 0
    plan, _ = plan_run(run.env, run.source, seed=seed, parameters=run.parameters, settings=run.settings)
    settings = plan.checked_settings()
    agent = run_training(plan, None, None, suite.monitoring(run, settings))
    assert agent.result is not None
    fields = {name: value for name, value in agent.result.items() if name not in {"algo", *Run.model_fields}}
    trained, asked = agent.manifest, make_parameters(run.env, run.parameters)
    fields["adjusted"] = {name: trained.parameters[name] for name in differing(trained.parameters, asked)}
    if save_agent:
        with tempfile.TemporaryDirectory() as folder:
            agent.save(folder)
            fields["agent"] = {file.name: _base64(file.read_bytes()) for file in Path(folder).iterdir()}
    calibration = settings.num_envs * settings.calibration_steps if run.budget else 0  # A budget counts it.
    curve = [point | {"steps": point["steps"] + calibration} for point in trained.curve]
    return Answer(agent, agent.make_env(), trained.steps, trained.seconds, trained.cpu_seconds, curve, fields)


@lru_cache(maxsize=32)
def _built_in_policies(env: str, parameters_as_json: str) -> dict[str, Policy]:
    return policies(system_class(env).checked(json.loads(parameters_as_json)))


def _policy_table(system: FiniteSystem, answer: Answer) -> list[tuple[int, int]] | None:
    raw = raw_policy(answer.env, answer.policy)
    choices = None if raw is None else tabulate(system, raw)
    if choices is None or choices.ndim > 1:  # A row of chances for each state would dwarf the picture.
        return None
    return [(action, len(list(rows))) for action, rows in groupby(choices.tolist())]


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
