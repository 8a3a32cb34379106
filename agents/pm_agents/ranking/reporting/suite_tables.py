"""The tables with which a benchmark's report opens."""

from collections.abc import Iterable

from pm_agents.ranking.reporting import fleet_tables, offline_tables
from pm_agents.ranking.reporting.suite_rankings import (
    ALL,
    GOOD_GAP,
    BenchmarkLine,
    BenchmarkRanking,
    BudgetRanking,
    Gaps,
    Part,
)
from pm_agents.ranking.reporting.tables import (
    ON_DISTANCE,
    ON_VIOLATIONS,
    Table,
    effort_cells,
    interval,
    number,
    percent,
    with_interval,
)
from pm_agents.ranking.results import instance_label
from pm_agents.ranking.suites import benchmark_named
from pm_agents.ranking.suites.benchmark import EARLY_STEPS
from pm_agents.ranking.suites.fleet import FleetBenchmark
from pm_agents.ranking.suites.offline import OfflineLearning, OffPolicyEvaluation

ON_SCORES = (
    "A score is 0 at the naive rule and 1 at the optimum. IQM is the mean of the middle half of the scores, "
    "and its 95% interval comes from resampling the instances."
)


OWN_TABLES = {
    OfflineLearning.name: offline_tables.against_the_log,
    OffPolicyEvaluation.name: offline_tables.estimates,
    FleetBenchmark.name: fleet_tables.gaps_by_part,
}
"""What makes the rankings of each suite that is not ranked by the score alone."""


def opening(benchmark: BenchmarkRanking | None) -> list[Table]:
    """The tables across budgets, and then those of each budget."""
    if benchmark is None:
        return []
    by_budget = [table for ranked in benchmark.by_budget for table in at_budget(benchmark, ranked)]
    return across_budgets(benchmark) + by_budget


def across_budgets(benchmark: BenchmarkRanking) -> list[Table]:
    """The suite's own rankings, or else the scores by budget if there are several."""
    if make_tables := OWN_TABLES.get(benchmark.suite):
        return [table for table in make_tables(benchmark) if table.rows]
    return [score_by_budget(benchmark)] if len(benchmark.by_budget) > 1 else []


def shown_parts(benchmark: BenchmarkRanking) -> list[Part]:
    """All instances, and then each part of them if there are several."""
    return benchmark.parts if len(benchmark.parts) > 2 else benchmark.parts[:1]


def part_label(part: Part) -> str:
    """As in "all 60" and "50 finite"."""
    return f"{ALL} {part.instances}" if part.name == ALL else f"{part.instances} {part.name}"


def lines_by_budget(benchmark: BenchmarkRanking, part: Part) -> dict[str, dict[int, BenchmarkLine]]:
    """Each entrant's lines that have an IQM on a part, the best at the largest budget first.

    Those that use the model come last.
    """
    lines: dict[str, dict[int, BenchmarkLine]] = {}
    for ranked in reversed(benchmark.by_budget):
        for line in ranked.rankings[part.name]:
            if ranked.budget and line.iqm is not None:
                lines.setdefault(line.entrant, {})[ranked.budget] = line
    return dict(sorted(lines.items(), key=lambda pair: remark(pair[1].values())))


def remark(lines: Iterable[BenchmarkLine]) -> str:
    """What stands after an entrant's name where it is not listed apart."""
    return " (uses the model)" if any(line.uses_model for line in lines) else ""


def score_by_budget(benchmark: BenchmarkRanking) -> Table:
    """The IQM of each entrant at each budget, on each part."""

    def cell(line: BenchmarkLine | None) -> str:
        return with_interval(line.iqm, line.iqm_interval) if line else "-"

    budgets, rows = [ranked.budget for ranked in benchmark.by_budget if ranked.budget], []
    for part in shown_parts(benchmark):
        for name, lines in lines_by_budget(benchmark, part).items():
            cells = [cell(lines.get(budget)) for budget in budgets]
            rows.append([part_label(part), name + remark(lines.values()), *cells])
    all_lines = [line for ranked in benchmark.by_budget for line in ranked.rankings[ALL]]
    caption = [
        f"The IQM score, with its interval in brackets. {ON_SCORES} Each budget has runs of its own, and - "
        "marks an entrant that has not finished all the instances there.",
        *dict.fromkeys(caution for line in all_lines for caution in line.cautions()),
    ]
    header = ["instances", "entrant", *(f"{budget:,} steps" for budget in budgets)]
    return Table(f"Score by budget on {benchmark.scope}", " ".join(caption), header, rows, word_columns=2)


def at_budget(benchmark: BenchmarkRanking, ranked: BudgetRanking) -> list[Table]:
    """The ranking, the entrants that use the model, who beats whom, the families and the policies."""
    if not ranked.rankings[ALL] or benchmark.task == "estimate":
        return []
    at = f" at {ranked.budget:,} {benchmark_named(benchmark.suite).unit}" if ranked.budget else ""
    comparisons = _comparisons(ranked, f"Probability of improvement{at}")
    if benchmark.suite == FleetBenchmark.name:  # The other tables would mix exact gaps with those to a bound.
        return [comparisons] if comparisons.rows else []
    rankings = [
        _ranking(benchmark, ranked, f"Ranking on {benchmark.scope}{at}", uses_model=False),
        _ranking(benchmark, ranked, f"Using the model, on {benchmark.scope}{at}", uses_model=True),
    ]
    tables = [
        *([] if benchmark.suite in OWN_TABLES else rankings),
        _gaps(ranked, f"Gap by family{at}"),
        comparisons,
        _policies(ranked, f"The policies{at}"),
        _distances(ranked, f"Distance from the optimal limits{at}"),
    ]
    return [table for table in tables if table.rows]


def _ranking(benchmark: BenchmarkRanking, ranked: BudgetRanking, title: str, uses_model: bool) -> Table:
    lines = [line for line in ranked.rankings[ALL] if bool(line.uses_model) == uses_model]
    names = {line.entrant for line in lines}
    has_early = (ranked.budget or 0) > EARLY_STEPS and any(line.budgets for line in lines)
    rows = []
    for part in shown_parts(benchmark):
        for line in (line for line in ranked.rankings[part.name] if line.entrant in names):
            cells = [part_label(part), line.entrant, number(line.iqm, "z.4f"), interval(line.iqm_interval)]
            cells += [number(line.early_iqm, "z.4f"), interval(line.early_iqm_interval)] if has_early else []
            rows.append(cells + effort_cells(line))
    header = ["instances", "entrant", "IQM score", "95% interval"]
    header += [*(["early IQM", "95% interval"] if has_early else []), "runs", "CPU s"]

    caption = [
        "These do not learn from experience alone, so they are listed apart." if uses_model else ON_SCORES
    ]
    if has_early:
        caption.append(f"The early IQM is that of the last checkpoint within {EARLY_STEPS:,} steps.")
    caption += [caution for line in lines for caution in line.cautions()]
    for line in lines:
        if line.iqm is None:
            done = f"{line.instances} of the {benchmark.instances} instances"
            caption.append(f"The entrant {line.entrant} has only {done}, so it has no IQM on all of them.")
    return Table(title, " ".join(caption), header, rows, word_columns=2)


def _comparisons(ranked: BudgetRanking, title: str) -> Table:
    rows = []
    for each in ranked.comparisons:
        chance = [f"{each.probability:.2f}", interval(each.interval, ".2f")]
        rows.append([each.entrant, each.rival, *chance, str(each.instances)])
    caption = (
        "The probability that a run of the entrant scores higher than one of its rival, on an instance drawn "
        "from those that both have (Agarwal et al. 2021). A tie counts half, and the size of a lead does not "
        "count. An interval that holds 0.5 shows no winner."
    )
    header = ["entrant", "rival", "probability", "95% interval", "instances"]
    return Table(title, caption, header, rows, word_columns=2)


def _gaps(ranked: BudgetRanking, title: str) -> Table:
    def cell(gaps: Gaps | None) -> str:
        return f"{percent(gaps.median_gap)} [{percent(gaps.worst_gap)}]" if gaps else "-"

    names = [line.entrant for line in ranked.rankings[ALL]]
    rows = []
    for family in ranked.families:
        rows.append([instance_label(family.env), *(cell(family.entrants.get(name)) for name in names)])
    rows.append(["all", *map(cell, ranked.rankings[ALL])])
    caption = (
        "The median gap, with the worst in brackets; lower is better. On the finite families a gap is exact "
        "unless the policy has a memory."
    )
    if "hidden" in ranked.rankings:
        caption += " On HiddenChamber and KOutOfN it is simulated, and to a proven bound."
    return Table(title, caption, ["family", *names], rows)


def _policies(ranked: BudgetRanking, title: str) -> Table:
    rows = []
    for line in ranked.rankings[ALL]:
        cells = ["0", "-", "-"]
        if limits := line.control_limits:
            violations = f"{percent(limits.violations)} [{percent(limits.worst_violations)}]"
            cells = [str(limits.runs), violations, f"{limits.never_pm_share:.0%}"]
        rows.append([line.entrant, f"{line.good_share:.0%}", *cells])
    header = ["entrant", f"gap within {GOOD_GAP:.1%}", "runs with limits", "violations", "never does PM"]
    caption = (
        f"{ON_VIOLATIONS} The violations are the median, with the worst in brackets. They and the share that "
        "never does PM count only the runs with limits, which need an exact score on a finite instance."
    )
    return Table(title, caption, header, rows)


def _distances(ranked: BudgetRanking, title: str) -> Table:
    def cell(gaps: Gaps | None) -> str:
        return number(gaps.control_limits.distance, ".2f") if gaps and gaps.control_limits else "-"

    names = [line.entrant for line in ranked.rankings[ALL] if line.control_limits]
    rows = [
        [instance_label(family.env), *(cell(family.entrants.get(name)) for name in names)]
        for family in ranked.families
        if any(gaps.control_limits for gaps in family.entrants.values())
    ]
    caption = f"{ON_DISTANCE} This is the median of the runs. Levels differ by family, so compare in a row."
    return Table(title, caption, ["family", *names], rows)
