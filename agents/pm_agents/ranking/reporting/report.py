"""All figures of a report. Its attributes, and theirs, are the fields of `report.json`."""

import json
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, get_args

from pm_agents.learning.records import FORMAT_VERSION, plain
from pm_agents.ranking.entrants import Kind
from pm_agents.ranking.reporting.figures import Beside
from pm_agents.ranking.reporting.instances import InstanceSummary
from pm_agents.ranking.reporting.notes import notes_on
from pm_agents.ranking.reporting.rankings import leaderboard_rankings
from pm_agents.ranking.reporting.statistics import THRESHOLDS
from pm_agents.ranking.reporting.suite_rankings import BenchmarkRanking
from pm_agents.ranking.results import Failure, Record, Run, budgets_of, finished, grouped, main_budgets
from pm_agents.ranking.suites import Suite, benchmark_named
from pm_agents.ranking.suites.benchmark import PAPERS_INSTANCE
from pm_envs.registry import ENV_IDS


class Report:
    """The report on a folder's runs, finished or failed, beside the figures of any others."""

    def __init__(self, runs: Sequence[Run], beside: Beside | None = None) -> None:
        runs, suite = sorted(runs, key=_place_in_report), runs[0].suite
        beside = beside or Beside()
        self._unit = benchmark_named(suite).unit if suite else Suite.unit
        self.notes = notes_on(runs, beside, self.unit)
        self.budgets = budgets_of(runs)
        self.benchmark = BenchmarkRanking(suite, runs, beside.at(self.budgets)) if suite else None
        main = main_budgets(runs) | main_budgets(finished(runs))  # A budget with only failures comes last.
        by_instance = grouped(runs, lambda run: run.label).values()
        self.environments = [InstanceSummary(own, main) for own in by_instance]
        self.thresholds = THRESHOLDS
        self.rankings = [] if suite else leaderboard_rankings(self.environments)
        self.failed = [run for run in runs if isinstance(run, Failure)]
        used = grouped((pair for result in finished(runs) for pair in result.versions.items()), itemgetter(0))
        self.versions = {name: sorted({version for _, version in pairs}) for name, pairs in used.items()}

    @property
    def unit(self) -> str:
        """What its budgets count."""
        return self._unit

    def as_record(self) -> Record:
        """What `report.json` holds."""
        return {"format_version": FORMAT_VERSION, **plain(json.loads(json.dumps(self, default=_fields_of)))}


def _place_in_report(run: Run) -> tuple[Any, ...]:
    env_place = ENV_IDS.index(run.env) if run.env in ENV_IDS else len(ENV_IDS)
    instance_place = not (run.instance or "").startswith(PAPERS_INSTANCE), run.instance or ""
    return (
        env_place,
        instance_place,
        get_args(Kind).index(run.kind),
        run.entrant,
        run.budget or 0,
        run.seed or 0,
    )


def _fields_of(part: object) -> Record:
    fields = vars(part)
    if isinstance(part, Failure):
        fields = {name: fields[name] for name in ("env", "instance", "entrant", "seed", "budget", "error")}
    lacking = {name for name in ("benchmark", "instance") if fields.get(name) is None}  # As on a leaderboard.
    return {name: value for name, value in fields.items() if name not in lacking and not name.startswith("_")}
