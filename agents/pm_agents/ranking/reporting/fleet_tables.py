"""The tables with which the report on the fleets opens. Exact gaps stand apart from gaps to a bound."""

from pm_agents.ranking.reporting.suite_rankings import BenchmarkLine, BenchmarkRanking, Part
from pm_agents.ranking.reporting.tables import Cells, Table, effort_cells, number, percent, with_cautions
from pm_agents.ranking.suites.fleet import BOUND, EXACT
from pm_envs.core.wording import counted

TITLES = {EXACT: "Exact gaps", BOUND: "Gaps to the bound"}
CAPTIONS = {
    EXACT: "A gap is how much more a policy costs than the proven optimum. It is exact unless the policy has "
    "a memory or draws its actions.",
    BOUND: "A gap is how much more a policy costs than the crew-price bound, which no policy may be able to "
    "reach. The costs are simulated, most with a standard error of at most 0.25%, so a lead of under "
    "0.7% may be luck.",
}
ON_WHITTLE = (
    "The next columns set each fleet's median run beside the rule whittle: on how many fleets it is cheaper, "
    "and its extra cost in the median. They need that rule among the entrants or beside them."
)


def gaps_by_part(benchmark: BenchmarkRanking) -> list[Table]:
    """A table for each part, with each entrant at each budget and the least median gap first."""
    return [_table(benchmark, part) for part in benchmark.parts[1:]]


def _table(benchmark: BenchmarkRanking, part: Part) -> Table:
    every_line = (line for ranked in benchmark.by_budget for line in ranked.rankings[part.name])
    lines = list({(line.entrant, *line.budgets): line for line in every_line}.values())  # A rule stands once.
    lines.sort(key=lambda line: (line.instances < part.instances, line.median_gap))
    title = f"{TITLES[part.name]} on {counted(part.instances, 'fleet')} of {benchmark.suite}"
    caption = with_cautions(f"{CAPTIONS[part.name]} {ON_WHITTLE}", lines)
    return Table.of(title, caption, [_cells(line) for line in lines])


def _cells(line: BenchmarkLine) -> Cells:
    whittle = line.against_whittle
    return {
        "entrant": line.entrant,
        "machine-steps": number(max(line.budgets, default=None), ","),
        "median gap": percent(line.median_gap),
        "worst gap": percent(line.worst_gap),
        "beats whittle": f"{whittle.wins} of {whittle.fleets}" if whittle else "-",
        "cost over whittle": number(whittle.median_excess, "+z.1%") if whittle else "-",
        **effort_cells(line),
    }
