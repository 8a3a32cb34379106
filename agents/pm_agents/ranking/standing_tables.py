"""The tables with which a benchmark's report opens, as plain text."""

from collections.abc import Iterator

from pm_agents.learning.wording import counted
from pm_agents.ranking.standings import GOOD_GAP
from pm_agents.ranking.store import Record, short
from pm_agents.ranking.suite import EARLY_STEPS
from pm_agents.ranking.tables import Table, percent, runs_cell, score_cell


def opening(benchmark: Record) -> list[Table]:
    """The ranking, the entrants that use the model, the gaps by family, and the form of the policies."""
    learners = [line for line in benchmark["ranking"] if not line["uses_model"]]
    model_users = [line for line in benchmark["ranking"] if line["uses_model"]]
    tables = []
    if learners:
        caption = (
            "A score is 0 at the naive rule and 1 at the optimum. IQM is the mean of the middle half of the "
            "scores, and its 95% interval comes from resampling the instances. The early IQM is that of the "
            f"last checkpoint within {EARLY_STEPS:,} steps."
        )
        tables.append(_ranking(f"Ranking on {_scope(benchmark)}", caption, learners, benchmark))
    if model_users:
        caption = "These do not learn from experience alone, so they are listed apart."
        tables.append(_ranking(f"Using the model, on {_scope(benchmark)}", caption, model_users, benchmark))
    return [*tables, _families(benchmark), _policies(benchmark["ranking"])] if tables else []


def _scope(benchmark: Record) -> str:
    if benchmark["instances"] == benchmark["instances_in_suite"]:
        return benchmark["suite"]
    return (
        f"{benchmark['instances']} of the {benchmark['instances_in_suite']} instances of {benchmark['suite']}"
    )


def _ranking(title: str, caption: str, lines: list[Record], benchmark: Record) -> Table:
    header = ["entrant", "IQM score", "95% interval", "early IQM", "95% interval", "runs", "budget", "CPU s"]
    rows = []
    for line in lines:
        scores = [*_iqm_cells(line, "iqm"), *_iqm_cells(line, "early_iqm")]
        budgets = " and ".join(f"{budget:,}" for budget in line["budgets"])
        effort = [budgets, f"{line['cpu_seconds']:,.0f}"] if budgets else ["-", "-"]
        rows.append([line["entrant"], *scores, runs_cell(line), *effort])
    cautions = [caution for line in lines for caution in _cautions(line, benchmark["instances"])]
    if len({budget for line in lines for budget in line["budgets"]}) > 1:
        cautions.append("The budgets differ, so compare scores after the same number of steps.")
    return Table(title, " ".join([caption, *cautions]), header, rows)


def _iqm_cells(line: Record, field: str) -> list[str]:
    interval = line[f"{field}_interval"]
    return [
        "-" if line[field] is None else score_cell(line[field]),
        "-" if interval is None else " to ".join(map(score_cell, interval)),
    ]


def _cautions(line: Record, instances: int) -> Iterator[str]:
    name = line["entrant"]
    if line["uses_model"]:
        yield f"The entrant {name} {' and '.join(line['uses_model'])}."
    if line["instances"] < instances:
        yield f"The entrant {name} has finished only {line['instances']} of the instances, so it has no IQM."
    if line["uncounted"]:
        yield f"The steps of {name} could not be counted in {counted(line['uncounted'], 'run')}."


def _families(benchmark: Record) -> Table:
    names = [line["entrant"] for line in benchmark["ranking"]]
    rows = [
        [short(family["env"]), *(_gaps_cell(family["entrants"].get(name)) for name in names)]
        for family in benchmark["families"]
    ]
    rows.append(["all", *map(_gaps_cell, benchmark["ranking"])])
    caption = (
        "The median gap, with the worst in brackets; lower is better. On the finite families a gap is exact "
        "unless the policy has a memory. On HiddenChamber and KOutOfN it is simulated, and to a proven bound."
    )
    return Table("Gap by family", caption, ["family", *names], rows)


def _gaps_cell(gaps: Record | None) -> str:
    return "-" if gaps is None else f"{percent(gaps['median_gap'])} [{percent(gaps['worst_gap'])}]"


def _policies(lines: list[Record]) -> Table:
    fields = ("good_share", "control_limit_share", "control_limit_everywhere_share")
    rows = [
        [line["entrant"], *("-" if line[field] is None else f"{line[field]:.0%}" for field in fields)]
        for line in lines
    ]
    header = ["entrant", f"gap within {GOOD_GAP:.1%}", "control-limit form", "also in unvisited states"]
    caption = (
        "Shares of the runs. A policy has the control-limit form if, in the states that it visits, it does "
        "PM from some level of wear upwards. The two columns on that form count only deterministic policies "
        "on finite instances."
    )
    return Table("The policies", caption, header, rows)
