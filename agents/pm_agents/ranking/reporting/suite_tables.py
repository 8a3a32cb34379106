"""The tables of a benchmark that is ranked by the score. Other suites use some of them too."""

from collections.abc import Iterable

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
    ranking_title,
    score_cells,
    with_cautions,
    with_interval,
)
from pm_agents.ranking.results import instance_label
from pm_agents.ranking.suites.benchmark import EARLY_STEPS

ON_SCORES = (
    "A score is 0 at the naive rule and 1 at the optimum. IQM is the mean of the middle half of the scores, "
    "and its 95% interval comes from resampling the instances."
)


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


def score_by_budget(benchmark: BenchmarkRanking) -> list[Table]:
    """The IQM of each entrant at each budget, on each part, if there are several budgets."""
    if len(benchmark.by_budget) == 1:
        return []
    budgets = [ranked.budget for ranked in benchmark.by_budget if ranked.budget]
    rows = []
    for part in shown_parts(benchmark):
        for name, lines in lines_by_budget(benchmark, part).items():
            iqms = {budget: with_interval(line.iqm, line.iqm_interval) for budget, line in lines.items()}
            cells = {"instances": part_label(part), "entrant": name + remark(lines.values())}
            rows.append(cells | {f"{budget:,} steps": iqms.get(budget, "-") for budget in budgets})
    all_lines = [line for ranked in benchmark.by_budget for line in ranked.rankings[ALL]]
    caption = [
        f"The IQM score, with its interval in brackets. {ON_SCORES} Each budget has runs of its own, and - "
        "marks an entrant that has not finished all the instances there.",
        *dict.fromkeys(caution for line in all_lines for caution in line.cautions()),
    ]
    return [Table.of(f"Score by budget on {benchmark.scope}", " ".join(caption), rows, word_columns=2)]


def ranking(benchmark: BenchmarkRanking, ranked: BudgetRanking, uses_model: bool = False) -> Table:
    """The IQM on each part, of either the entrants that use the model or the others."""
    lines = ranked.lines(ALL, uses_model)
    names = {line.entrant for line in lines}
    has_early = (ranked.budget or 0) > EARLY_STEPS and any(line.budgets for line in lines)
    rows = []
    for part in shown_parts(benchmark):
        for line in (line for line in ranked.rankings[part.name] if line.entrant in names):
            cells = {"instances": part_label(part)} | score_cells(line)
            if has_early:
                cells["early IQM"] = number(line.early_iqm, "z.4f")
                cells["its 95% interval"] = interval(line.early_iqm_interval)
            rows.append(cells | effort_cells(line))
    apart = "These do not learn from experience alone, so they are listed apart."
    caption = apart if uses_model else ON_SCORES
    if has_early:
        caption += f" The early IQM is that of the last checkpoint within {EARLY_STEPS:,} steps."
    return Table.of(ranking_title(benchmark, uses_model), with_cautions(caption, lines), rows, word_columns=2)


def comparisons(benchmark: BenchmarkRanking, ranked: BudgetRanking) -> Table:
    """Who beats whom."""
    rows = [
        {
            "entrant": each.entrant,
            "rival": each.rival,
            "probability": f"{each.probability:.2f}",
            "95% interval": interval(each.interval, ".2f"),
            "instances": str(each.instances),
        }
        for each in ranked.comparisons
    ]
    caption = (
        "The probability that a run of the entrant scores higher than one of its rival, on an instance drawn "
        "from those that both have (Agarwal et al. 2021). A tie counts half, and the size of a lead does not "
        "count. An interval that holds 0.5 shows no winner."
    )
    return Table.of("Probability of improvement", caption, rows, word_columns=2)


def gaps_by_family(benchmark: BenchmarkRanking, ranked: BudgetRanking) -> Table:
    """Each entrant's median and worst gap on each family."""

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
    return Table("Gap by family", caption, ["family", *names], rows)


def policies(benchmark: BenchmarkRanking, ranked: BudgetRanking) -> Table:
    """How often each entrant's policies are good, and how near they are to control-limit policies."""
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
    return Table("The policies", caption, header, rows)


def distances(benchmark: BenchmarkRanking, ranked: BudgetRanking) -> Table:
    """How far each entrant's control limits are from the optimal ones, on each family."""

    def cell(gaps: Gaps | None) -> str:
        return number(gaps.control_limits.distance, ".2f") if gaps and gaps.control_limits else "-"

    names = [line.entrant for line in ranked.rankings[ALL] if line.control_limits]
    rows = [
        [instance_label(family.env), *(cell(family.entrants.get(name)) for name in names)]
        for family in ranked.families
        if any(gaps.control_limits for gaps in family.entrants.values())
    ]
    caption = f"{ON_DISTANCE} This is the median of the runs. Levels differ by family, so compare in a row."
    return Table("Distance from the optimal limits", caption, ["family", *names], rows)
