"""The tables with which the report of an offline suite opens."""

from collections.abc import Callable, Iterator, Sequence

from pm_agents.ranking.reporting.offline_figures import MARGIN
from pm_agents.ranking.reporting.suite_rankings import ALL, BenchmarkLine, BenchmarkRanking
from pm_agents.ranking.reporting.tables import (
    Cells,
    Table,
    effort_cells,
    number,
    ranking_title,
    with_cautions,
    with_interval,
)

ON_LEARNING = (
    "Each entrant is ranked twice within its logging rule and size: by its IQM, and by the share of its "
    f"runs that end more than {MARGIN} below the score of the rule that wrote their log. A score is 0 at the "
    "naive rule and 1 at the optimum. IQM is the mean of the middle half of the scores, and the 95% "
    "intervals in brackets come from resampling the instances."
)
ON_ESTIMATES = (
    "The error is a share of the distance from the naive rule to the optimum: the mean over an instance's "
    "six targets, and then the mean of the middle half over the instances, with its 95% interval. The rank "
    "correlation is Spearman's, among the six. The loss, in the error's unit, is that of following the "
    "target that is rated best. These two are means over the instances. The last figure is the share of the "
    "entrant's 95% intervals that hold the true value. Every gap and score further on is that of the target "
    "that is rated best."
)


def against_the_log(benchmark: BenchmarkRanking) -> list[Table]:
    """The learners by logging rule and size, beside that rule."""
    return list(_tables(benchmark, ON_LEARNING, _learners))


def estimates(benchmark: BenchmarkRanking) -> list[Table]:
    """The estimators by logging rule, the least error first."""
    return list(_tables(benchmark, ON_ESTIMATES, _estimators))


def _tables(
    benchmark: BenchmarkRanking, caption: str, rank: Callable[[list[BenchmarkLine]], Iterator[Cells]]
) -> Iterator[Table]:
    """Rank within each logging rule and size. The entrants that use the model get a table of their own."""
    apart = "These do not learn from the log alone, so they are listed apart."
    for uses_model in (False, True):
        rows = []
        for part in benchmark.parts[1:]:
            for ranked in benchmark.by_budget:
                place = {"logging rule": part.name, "steps": number(ranked.budget, ",")}
                rows += [place | cells for cells in rank(ranked.lines(part.name, uses_model))]
        lines = [line for ranked in benchmark.by_budget for line in ranked.lines(ALL, uses_model)]
        words = with_cautions(apart if uses_model else caption, lines)
        yield Table.of(ranking_title(benchmark, uses_model), words, rows, word_columns=3)


def _learners(lines: list[BenchmarkLine]) -> Iterator[Cells]:
    ranked = [(line, line.against_the_log) for line in lines if line.against_the_log]
    iqms, shares = [-(line.iqm or 0) for line, _ in ranked], [log.below_share for _, log in ranked]
    for line, log in ranked:
        yield {
            "entrant": line.entrant,
            "IQM score": with_interval(line.iqm, line.iqm_interval, "z.3f"),
            "rank by IQM": _rank(-(line.iqm or 0), iqms),
            "the rule's IQM": number(log.logging_iqm, "z.3f"),
            "below the rule": with_interval(log.below_share, log.below_share_interval, ".0%"),
            "rank by that share": _rank(log.below_share, shares),
            **effort_cells(line),
        }


def _estimators(lines: list[BenchmarkLine]) -> Iterator[Cells]:
    ranked = [(line, line.estimates) for line in lines if line.estimates]
    for line, figures in sorted(ranked, key=lambda pair: pair[1].error):
        yield {
            "entrant": line.entrant,
            "error": with_interval(figures.error, figures.error_interval, ".3f"),
            "rank correlation": number(figures.rank_correlation, "z.2f"),
            "loss": number(figures.loss, "z.3f"),
            "intervals that hold": number(figures.coverage, ".0%"),
            **effort_cells(line),
        }


def _rank(figure: float, figures: Sequence[float]) -> str:
    """The least figure has rank 1, and equal ones share a rank."""
    return str(1 + sum(other < figure - 1e-9 for other in figures))
