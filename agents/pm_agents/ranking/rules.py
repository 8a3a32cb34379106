"""The benchmark's rules for a run: a counted budget of steps, and no use of the model.

They guard against mistakes. An entrant's code runs with all its user's rights, and could get round them.
"""

from pm_agents.learning.settings import DQNSettings, PPOSettings, Settings
from pm_agents.ranking.store import Record
from pm_agents.ranking.suite import TOLERANCE
from pm_envs.core import tally

USES_OF_THE_MODEL = {tally.SOLVER_CALLS: "called a solver", tally.SET_STATES: "set a state"}


def steps_within(budget: int, settings: Settings) -> int:
    """The most training steps, in whole rollouts, that leave room in a budget for the calibration."""
    assert isinstance(settings, PPOSettings | DQNSettings)
    rollout = settings.num_envs * (
        settings.n_steps if isinstance(settings, PPOSettings) else settings.train_freq
    )
    return max(budget - calibration_steps(settings), 0) // rollout * rollout


def calibration_steps(settings: Settings) -> int:
    """The steps that our algorithms take before their training."""
    return settings.num_envs * settings.calibration_steps


def steps_taken(recording: tally.Recording, claimed: int | None) -> tuple[int | None, bool]:
    """Return a run's steps so far, and whether the environments counted them.

    Args:
        recording: What the run has done.
        claimed: The steps that the entrant itself reports, if any. Where the environments saw none or less
            than half of those, they were taken elsewhere, as in a simulator of the entrant's own.
    """
    counted = recording.total(tally.STEPS)
    if counted == 0 or 2 * counted < (claimed or 0):
        return claimed, False
    return counted, True


def verdict(recording: tally.Recording, budget: int | None, claimed: int | None) -> Record:
    """Judge a run that has just ended.

    Args:
        recording: What the run has done.
        budget: The steps that it was allowed, or None for a fixed policy.
        claimed: The steps that the entrant itself reports, if any.

    Returns:
        The fields `steps`, `steps_counted` and `uses_model` of its result.

    Raises:
        ValueError: If it has taken too many steps.
    """
    uses_model = [words for place, words in USES_OF_THE_MODEL.items() if recording.total(place)]
    if budget is None:
        return {"steps": recording.total(tally.STEPS), "steps_counted": True, "uses_model": uses_model}
    steps, is_counted = steps_taken(recording, claimed)
    if steps is not None and steps > budget * (1 + TOLERANCE):
        raise ValueError(
            f"the run took {steps:,} steps, more than {TOLERANCE:.0%} over its budget of {budget:,}"
        )
    return {"steps": steps, "steps_counted": is_counted, "uses_model": uses_model}


def verdict_on_built_in(is_naive: bool) -> Record:
    """The same fields for a built-in policy. All but the naive rule are fitted to the system's parameters."""
    return {"steps": 0, "steps_counted": True, "uses_model": [] if is_naive else ["was fitted to the model"]}
