"""The two suites that give a log and no environment. An instance is a machine with a logging rule."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pm_agents.ranking.entrants import Entrant
from pm_agents.ranking.results import Record, Run
from pm_agents.ranking.suites.benchmark import USES_OF_THE_MODEL, Benchmark
from pm_agents.ranking.suites.logs import SIZES, frozen_logs
from pm_agents.ranking.suites.suite import Instance, Outcome
from pm_agents.rivals import RIVALS
from pm_baselines import Dataset, evaluate
from pm_envs.core import tally

WITHHELD = ("env", "env_id", "parameters")


@dataclass
class OfflineLearning(Benchmark):
    """An entrant learns a policy from a log. A budget is the size of that log."""

    name: ClassVar[str] = "pm60-offline-v1"
    task: ClassVar[str] = "learn"
    usual_entrants: ClassVar[tuple[str, ...]] = ("clone", "tabular", "offline_dqn")
    given: ClassVar[tuple[str, ...]] = ("dataset", "seed")
    usual_budgets: ClassVar[tuple[int, ...]] = SIZES
    quick_budget: ClassVar[int] = SIZES[0]

    def __post_init__(self) -> None:
        super().__post_init__()
        if wrong := [budget for budget in self.budgets if budget not in self.usual_budgets]:
            sizes = " or ".join(f"{size:,}" for size in self.usual_budgets)
            raise ValueError(f"steps: a data set of {self.name} has {sizes} steps, got {wrong[0]:,}")

    @classmethod
    def all_instances(cls) -> dict[str, Instance]:
        """Return each finite machine of pm60-v1 with each logging rule."""
        return {label: log.instance for label, log in frozen_logs().items()}

    def machines(self) -> list[Instance]:
        """Return the finite ones of pm60-v1."""
        return Benchmark(envs="finite").instances()

    def instances(self) -> list[Instance]:
        """Return both logs of each chosen machine."""
        chosen = {(machine.env, machine.name) for machine in super().instances()}
        return [log.instance for log in frozen_logs().values() if (log.env, log.machine) in chosen]

    @staticmethod
    def part_of(env: str, instance: str | None) -> str:
        """Return the logging rule."""
        return str(instance).rpartition("/")[2]

    def own_entrant(self, entrant: Entrant) -> Entrant:
        """Let `tabular` stand for the table that learns from a log."""
        return replace(entrant, source="offline_tabular") if entrant.source == "tabular" else entrant

    def require_entrant(self, entrant: Entrant) -> None:
        """Refuse whatever does not take just what this suite gives."""
        shape = f"an entrant of {self.name} is a function {self.task}({', '.join(self.given)})"
        if entrant.source in RIVALS:
            super().require_entrant(entrant)
        elif entrant.kind == "algorithm":
            raise ValueError(f"entrants: {entrant.source} needs an environment, but {shape}")
        elif entrant.kind == "baseline" and self.task != "learn":
            raise ValueError(
                f"entrants: unknown entrant {entrant.source!r}; {shape}, or {self.rival_names()}"
            )
        elif entrant.code:  # Or else it could not be imported, and its runs will say why.
            if withheld := [name for name in WITHHELD if name in entrant.arguments]:
                raise ValueError(f"entrants: {entrant.source} asks for {withheld[0]}, but {shape}")
            if missing := [name for name in self.given if name not in entrant.arguments]:
                raise ValueError(f"entrants: {entrant.source} has no argument {missing[0]}, but {shape}")

    def arguments(self, run: Run, wanted: Collection[str]) -> dict[str, Any]:
        """Return the data set, without the source that would give the machine away."""
        assert run.budget is not None
        with tally.not_counted():
            dataset = replace(frozen_logs()[run.label].dataset(run.budget), source=None)
        return {"dataset": dataset, "criterion": dataset.criterion, "gamma": self.discount(run)}

    def steps_taken(self, recording: tally.Recording, claimed: int | None) -> int | None:
        """Return what the entrant's checkpoints say, since it takes no steps."""
        return claimed

    def verdict(self, run: Run, recording: tally.Recording, steps: int | None) -> Record:
        """Say how the run used the model, and what the logging rule scores."""
        uses = USES_OF_THE_MODEL | {tally.STEPS: "stepped an environment"}
        fields = {"steps_counted": True, "uses_model": self.uses_of_model(run, recording, uses)}
        return fields | {"logging_score": frozen_logs()[run.label].score}


@dataclass
class OffPolicyEvaluation(OfflineLearning):
    """An entrant estimates six targets' values from a log. Its policy is the target that it rates best."""

    name: ClassVar[str] = "pm60-ope-v1"
    task: ClassVar[str] = "estimate"
    usual_entrants: ClassVar[tuple[str, ...]] = ("wis", "fqe")
    given: ClassVar[tuple[str, ...]] = ("dataset", "policy", "seed")
    usual_budgets: ClassVar[tuple[int, ...]] = SIZES[:1]

    def call(self, function: Callable[..., Any], arguments: Record, run: Run) -> Callable[[], Outcome]:
        """Return what asks about each target, in an order that says nothing of their values."""
        system = run.make_system()
        with tally.not_counted():
            targets = [rule.policy(system) for rule in frozen_logs()[run.label].targets]
            values = [evaluate(system, target).value for target in targets]

        def ask_about(number: int) -> Record:
            def policy(observations: np.ndarray) -> np.ndarray:  # A table itself would show its system.
                return targets[number](observations)

            dataset: Dataset = copy.deepcopy(arguments["dataset"])  # The entrant may change its arrays.
            answer = function(**arguments | {"dataset": dataset, "policy": policy})
            return {"value": values[number], **checked_estimate(answer)}

        def ask_about_all() -> Outcome:
            order = np.random.default_rng([run.seed or 0, frozen_logs()[run.label].seed]).permutation(
                len(targets)
            )
            answers = {number: ask_about(number) for number in order.tolist()}
            # Of targets with one estimate it gets the worst, so that a constant cannot win.
            best = max(answers, key=lambda number: (answers[number]["estimate"], -values[number]))
            return Outcome(targets[best], {"targets": [answers[number] for number in sorted(answers)]})

        return ask_about_all


def checked_estimate(answer: Any) -> Record:
    """Return the `estimate` and the `interval` in an entrant's answer, or raise a ValueError."""
    try:
        estimate, interval = answer if isinstance(answer, tuple | list) else (answer, None)
        estimate, interval = float(estimate), None if interval is None else [float(end) for end in interval]
        is_interval = interval is None or (len(interval) == 2 and interval[0] <= interval[1])
        if np.isfinite([estimate, *(interval or [])]).all() and is_interval:
            return {"estimate": estimate, "interval": interval}
    except (TypeError, ValueError):
        pass
    raise ValueError(f"an estimate must be a finite value or (value, (low, high)), got {answer!r:.80}")
