"""What a finished run reports: its result, its learning curve, and its policy beside the best one."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pm_agents.learning.pictures import curve_png, policies_png
from pm_agents.learning.records import versions, write_record
from pm_baselines import evaluate
from pm_baselines.core.baseline import Baseline
from pm_baselines.core.policy import Policy
from pm_baselines.core.registry import baseline_of
from pm_baselines.core.results import Estimate
from pm_baselines.scoring.estimation import estimate
from pm_envs.files.writing import write_atomically

if TYPE_CHECKING:
    from pm_agents.learning.agent import Agent

SCORE_SEED = 7_000_003  # Apart from training seeds, and the same for all, so that scores are paired.
CURVE_SEED = 1_000_003  # Simulated curve points use other random numbers than the final score.


@lru_cache(maxsize=8)
def _naive_estimate(baseline: Baseline, episodes: int | None, seed: int) -> Estimate:
    return estimate(baseline, baseline.naive_policy(), episodes, seed)


def comparison(
    baseline: Baseline, policy: Policy, episodes: int | None = None, seed: int = SCORE_SEED
) -> dict[str, Any]:
    """A policy's score beside the reference and the naive rule."""
    solution = baseline.solution
    score = evaluate(baseline.system, policy, episodes=episodes, seed=seed)
    naive = _naive_estimate(baseline, episodes, seed)
    return {
        **vars(score),
        "optimum": solution.upper,
        "reference": solution.reference,
        "reference_kind": solution.kind,
        "best_known": solution.value,
        "naive": baseline.naive,
        "naive_value": naive.value,
        "notes": [*solution.notes, *solution.warnings],
    }


def result_of(agent: "Agent") -> dict[str, Any]:
    run = agent.manifest.model_dump(mode="json", exclude={"scaling", "weights"})
    result: dict[str, Any] = run | comparison(baseline_of(agent.make_env()), agent) | {"versions": versions()}
    result["curve"].append({name: result[name] for name in ("steps", "seconds", "value", "gap")})
    return result


def write_outcome(agent: "Agent", folder: Path) -> None:
    assert agent.result is not None
    write_record(folder / "result.json", agent.result, overwrite=True)
    picture = policies_png(baseline_of(agent.make_env()), {agent.manifest.algo: agent})
    write_atomically(folder / "policy.png", picture, overwrite=True)
    write_atomically(folder / "curve.png", curve_png(agent.result), overwrite=True)
