"""The benchmark: frozen instances, one setting for all of them, and a budget that the environments count.

Its rules guard against mistakes. An entrant's code runs with all its user's rights, and could get round them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar

from pm_agents.learning.monitoring import Monitoring
from pm_agents.learning.records import plain, read_record
from pm_agents.learning.settings import ALGORITHMS, DQNSettings, PPOSettings, Settings, standard_settings
from pm_agents.ranking.options import checked_budgets, checked_names, too_few_steps
from pm_agents.ranking.results import Record, Result, Run, grouped, instance_label
from pm_agents.ranking.suites.suite import CURVE_POINTS, Instance, Suite
from pm_baselines.core.registry import baseline_of
from pm_envs.core import tally
from pm_envs.core.parameters import unknown
from pm_envs.registry import full_id

DATA = Path(__file__).parent / "data"
"""It has each suite's instances in NAME.json, and our own runs' figures in NAME-published.json.gz."""

STANDARD_BUDGETS = (10_000, 100_000, 2_000_000)
BUDGET = max(STANDARD_BUDGETS)
EARLY_STEPS = 100_000
"""The report also ranks entrants after so many steps, which is the budget of a quick benchmark too."""
TOLERANCE = 0.02
"""The share by which a run may pass its budget, since vector environments take many steps at once."""
FEW_CURVE_POINTS = 4  # For a small budget, where a point can take as long to score as the run to train.
PAPERS_INSTANCE = "paper"
QUICK_FAMILIES = ("Buffer", "AgeReplacement", "DiscreteQueue", "Inventory", "InventoryUsage", "ProductYield")
USES_OF_THE_MODEL = {tally.SOLVER_CALLS: "called a solver", tally.SET_STATES: "set a state"}


@cache
def frozen_instances(suite: str) -> dict[str, Instance]:
    """All instances of the suite of this name, by label. Other instances would be another version."""
    instances = [Instance(**fields) for fields in read_record(DATA / f"{suite}.json")["instances"]]
    return {instance.label: instance for instance in instances}


@dataclass
class Benchmark(Suite):
    """Its fields are arguments of `benchmark`, where `instance_names` is called `instances`."""

    name: ClassVar[str] = "pm60-v1"
    usual_entrants: ClassVar[tuple[str, ...]] = ("ppo", "dqn")
    usual_budgets: ClassVar[tuple[int, ...]] = (BUDGET,)
    quick_budget: ClassVar[int] = EARLY_STEPS
    joins_built_in: ClassVar[bool] = True
    """Whether the best built-in policy of each instance stands for all, since families have their own."""
    quick: bool = False
    envs: str | Iterable[str] | None = None
    instance_names: str | Iterable[str] | None = None

    def __post_init__(self) -> None:
        usual = self.quick_budget if self.quick else self.usual_budgets
        self.budgets = checked_budgets(usual if self.steps is None else self.steps)

    @classmethod
    def all_instances(cls) -> dict[str, Instance]:
        """Return every instance of the suite, by label."""
        return frozen_instances(cls.name)

    def machines(self) -> list[Instance]:
        """Return the machines that the user can choose from."""
        return list(self.all_instances().values())

    def instances(self) -> list[Instance]:
        """Return those of the chosen families: the named ones, the first drawn of each if quick, or all."""
        families = grouped(self.machines(), lambda instance: instance.env)
        is_sample = self.quick and self.instance_names is None
        usual_envs = QUICK_FAMILIES if is_sample else families
        parts, envs = grouped(families, lambda env: Benchmark.part_of(env, None)), list[str]()
        for name in checked_names("envs", usual_envs if self.envs is None else self.envs):
            if name == "hidden" and name not in parts:
                raise ValueError(f"envs: {self.name} has only the finite families")
            envs += parts.get(name) or [full_id(name)]
        for env in envs:
            if env not in families:
                raise unknown("family of the suite", env, families)
        families = {env: families[env] for env in envs}
        if is_sample:
            return [next(each for each in own if each.name != PAPERS_INSTANCE) for own in families.values()]
        chosen = [instance for own in families.values() for instance in own]
        if self.instance_names is not None:
            chosen = named(chosen, checked_names("instances", self.instance_names))
            if self.envs is not None and (unused := families.keys() - {each.env for each in chosen}):
                raise ValueError(f"instances: none is of {instance_label(min(unused))}, which is among envs")
        return chosen

    def settings(self, instance: Instance, algo: str, steps: int | None) -> Record:
        """Return the algorithm's standard setting, with as many steps as the budget has room for."""
        assert steps is not None
        usual = standard_settings(instance.system, algo, self.steps_for(instance.system, steps))
        return self._within_budget(usual, instance, algo, steps)

    def stored_settings(self, run: Run, results: Sequence[Result]) -> Record:
        """Return the most alike result's setting, but for what today's changes between the two instances."""
        assert run.budget is not None
        instances = frozen_instances(self.name)

        def changes_from(result: Result) -> Record:
            usual = self.settings(instances[result.label], run.source, run.budget)
            return {name: value for name, value in run.settings.items() if value != usual[name]}

        one_each = {result.label: result for result in results}.values()
        nearest = min(one_each, key=lambda result: (result.label != run.label, len(changes_from(result))))
        settings = ALGORITHMS[run.source].checked(nearest.settings | changes_from(nearest))
        return self._within_budget(settings, instances[run.label], run.source, run.budget)

    def _within_budget(self, settings: Settings, instance: Instance, algo: str, budget: int) -> Record:
        if not (steps := steps_within(self.steps_for(instance.system, budget), settings)):
            raise too_few_steps(budget, algo)
        return plain(settings.replace(steps=steps).model_dump())

    def monitoring(self, run: Run, settings: Settings) -> Monitoring:
        """Return a curve that has a point for the early ranking."""
        points = FEW_CURVE_POINTS if (run.budget or 0) <= EARLY_STEPS else CURVE_POINTS
        return Monitoring(curve_points=points, extra_curve_steps=(steps_within(EARLY_STEPS, settings),))

    def discount(self, run: Run) -> float:
        """Return that of our PPO's standard setting."""
        return standard_settings(run.make_system(), "ppo").gamma

    def steps_taken(self, recording: tally.Recording, claimed: int | None) -> int | None:
        """Return the counted steps, unless most were taken elsewhere, as in the entrant's own simulator."""
        counted = recording.total(tally.STEPS)
        return claimed if counted == 0 or 2 * counted < (claimed or 0) else counted

    def verdict(self, run: Run, recording: tally.Recording, steps: int | None) -> Record:
        """Refuse a run that passed its budget, and say whether it was counted and how it used the model."""
        allowed = run.budget and self.steps_for(run.make_system(), run.budget)
        if allowed and steps and steps > allowed * (1 + TOLERANCE):
            raise ValueError(
                f"the run took {steps:,} steps, more than {TOLERANCE:.0%} over its budget of {allowed:,}"
            )
        is_counted = not run.learns or steps == recording.total(tally.STEPS) > 0
        return {
            "steps_counted": is_counted,
            "uses_model": self.uses_of_model(run, recording, USES_OF_THE_MODEL),
        }

    def uses_of_model(self, run: Run, recording: tally.Recording, words: dict[int, str]) -> list[str]:
        """Return why a run is listed apart, given the words for each count that the rules forbid."""
        found = [words[place] for place in words if recording.total(place)]
        if run.kind == "baseline" and run.source != baseline_of(run.make_system()).naive:
            return ["was fitted to the model"]
        return found


def named(instances: list[Instance], names: list[str]) -> list[Instance]:
    """Those with a name such as `Buffer/paper`. Without its family, a name holds for each that has it."""
    labels = set()
    for name in names:
        family, _, own_name = name.replace(" ", "/").rpartition("/")  # Reports write it with a space.
        alike = [each for each in instances if each.name == own_name]
        if not (found := {each.label for each in alike if not family or each.env == full_id(family)}):
            raise unknown("instance", name, [each.label.replace(" ", "/") for each in instances])
        labels |= found
    return [instance for instance in instances if instance.label in labels]


def steps_within(budget: int, settings: Settings) -> int:
    """The most training steps, in whole rollouts, that leave room in a budget for the calibration."""
    assert isinstance(settings, PPOSettings | DQNSettings)
    steps_of_a_copy = settings.n_steps if isinstance(settings, PPOSettings) else settings.train_freq
    rollout = settings.num_envs * steps_of_a_copy
    return max(budget - settings.num_envs * settings.calibration_steps, 0) // rollout * rollout
