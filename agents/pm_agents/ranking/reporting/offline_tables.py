"""The tables with which the report of an offline suite opens."""

from collections.abc import Iterator, Sequence

from pm_agents.ranking.reporting.offline_figures import MARGIN
from pm_agents.ranking.reporting.suite_rankings import ALL, BenchmarkLine, BenchmarkRanking
from pm_agents.ranking.reporting.tables import Table, effort_cells, number, with_interval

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
    """The learners by logging rule and size, beside that rule. Those that use the model stand apart."""
    return [_learners(benchmark, uses_model) for uses_model in (False, True)]


def estimates(benchmark: BenchmarkRanking) -> list[Table]:
    """The estimators by logging rule, the least error first. Those that use the model stand apart."""
    return [_estimators(benchmark, uses_model) for uses_model in (False, True)]


def _learners(benchmark: BenchmarkRanking, uses_model: bool) -> Table:
    rows = []
    for place, lines in _rankings(benchmark, uses_model):
        ranked = [(line, line.against_the_log) for line in lines if line.against_the_log]
        iqms, shares = [-(line.iqm or 0) for line, _ in ranked], [log.below_share for _, log in ranked]
        for line, log in ranked:
            rows.append(
                [
                    *place,
                    line.entrant,
                    with_interval(line.iqm, line.iqm_interval, "z.3f"),
                    _rank(-(line.iqm or 0), iqms),
                    number(log.logging_iqm, "z.3f"),
                    with_interval(log.below_share, log.below_share_interval, ".0%"),
                    _rank(log.below_share, shares),
                    *effort_cells(line),
                ]
            )
    header = ["IQM score", "rank", "the rule's IQM", "below the rule", "rank"]
    return _table(benchmark, uses_model, ON_LEARNING, header, rows)


def _estimators(benchmark: BenchmarkRanking, uses_model: bool) -> Table:
    rows = []
    for place, lines in _rankings(benchmark, uses_model):
        ranked = [(line, line.estimates) for line in lines if line.estimates]
        for line, figures in sorted(ranked, key=lambda pair: pair[1].error):
            rows.append(
                [
                    *place,
                    line.entrant,
                    with_interval(figures.error, figures.error_interval, ".3f"),
                    number(figures.rank_correlation, "z.2f"),
                    number(figures.loss, "z.3f"),
                    number(figures.coverage, ".0%"),
                    *effort_cells(line),
                ]
            )
    header = ["error", "rank correlation", "loss", "intervals that hold"]
    return _table(benchmark, uses_model, ON_ESTIMATES, header, rows)


def _rankings(
    benchmark: BenchmarkRanking, uses_model: bool
) -> Iterator[tuple[list[str], list[BenchmarkLine]]]:
    """The logging rule and the size as cells, with the lines there."""
    for part in benchmark.parts[1:]:
        for ranked in benchmark.by_budget:
            lines = [line for line in ranked.rankings[part.name] if bool(line.uses_model) == uses_model]
            yield [part.name, number(ranked.budget, ",")], lines


def _table(
    benchmark: BenchmarkRanking, uses_model: bool, caption: str, header: list[str], rows: list[list[str]]
) -> Table:
    lines = [line for ranked in benchmark.by_budget for line in ranked.rankings[ALL]]
    sentences = [
        "These do not learn from the log alone, so they are listed apart." if uses_model else caption
    ]
    for line in (line for line in lines if bool(line.uses_model) == uses_model):
        sentences += line.cautions()
        if line.iqm is None:
            sentences.append(
                f"The entrant {line.entrant} is left out where it has not finished all instances."
            )
    title = f"{'Using the model,' if uses_model else 'Ranking'} on {benchmark.scope}"
    header = ["logging rule", "steps", "entrant", *header, "runs", "CPU s"]
    return Table(title, " ".join(dict.fromkeys(sentences)), header, rows, word_columns=3)


def _rank(figure: float, figures: Sequence[float]) -> str:
    """The least figure has rank 1, and equal ones share a rank."""
    return str(1 + sum(other < figure - 1e-9 for other in figures))
