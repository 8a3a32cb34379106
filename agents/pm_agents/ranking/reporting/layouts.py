"""Which tables the report on each suite opens with."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pm_agents.ranking.reporting import charts, fleet_tables, offline_tables, suite_tables
from pm_agents.ranking.reporting.report import Report
from pm_agents.ranking.reporting.suite_rankings import ALL, BenchmarkRanking, BudgetRanking
from pm_agents.ranking.reporting.suite_tables import comparisons, distances, gaps_by_family, policies, ranking
from pm_agents.ranking.reporting.tables import Table
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_agents.ranking.suites.offline import OfflineLearning, OffPolicyEvaluation


class Layout(NamedTuple):
    """What makes the tables across budgets, those of each budget, and a chart to stand beside the first."""

    across_budgets: Callable[[BenchmarkRanking], list[Table]]
    at_budget: Sequence[Callable[[BenchmarkRanking, BudgetRanking], Table]] = ()
    chart: Callable[[BenchmarkRanking], charts.Chart | None] | None = None


DETAILS = (gaps_by_family, comparisons, policies, distances)
BY_SCORE = Layout(
    suite_tables.score_by_budget,
    (ranking, partial(ranking, uses_model=True), *DETAILS),
    charts.score_by_budget,
)
LAYOUTS = {
    OfflineLearning.name: Layout(offline_tables.against_the_log, DETAILS),
    OffPolicyEvaluation.name: Layout(offline_tables.estimates),
    # The other details would mix exact gaps with those to a bound.
    FleetBenchmark.name: Layout(fleet_tables.gaps_by_part, [comparisons]),
}
"""The suites that are not ranked `BY_SCORE`."""


def layout_of(benchmark: BenchmarkRanking) -> Layout:
    """That of its suite."""
    return LAYOUTS.get(benchmark.suite, BY_SCORE)


def opening(report: Report) -> list[Table]:
    """The tables across budgets, and then those of each budget. A leaderboard has none."""
    budgets = report.benchmark.by_budget if report.benchmark else []
    return across_budgets(report) + [table for ranked in budgets for table in at_budget(report, ranked)]


def across_budgets(report: Report) -> list[Table]:
    """Those of these tables that have rows."""
    tables = layout_of(report.benchmark).across_budgets(report.benchmark) if report.benchmark else []
    return [table for table in tables if table.rows]


def at_budget(report: Report, ranked: BudgetRanking) -> list[Table]:
    """Those of one budget's tables that have rows, with that budget in their titles."""
    if report.benchmark is None or not ranked.rankings[ALL]:
        return []
    tables = [make(report.benchmark, ranked) for make in layout_of(report.benchmark).at_budget]
    at = f" at {ranked.budget:,} {report.unit}" if ranked.budget else ""
    return [replace(table, title=table.title + at) for table in tables if table.rows]
