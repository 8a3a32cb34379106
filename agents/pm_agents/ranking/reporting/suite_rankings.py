"""A benchmark's rankings, by budget and by part. The attributes here are fields of `report.json`.

A ranking is fair only if all ran on the same instances, so an entrant that lacks one gets no IQM there.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations

from pm_agents.ranking.reporting.figures import RunFigures, figures_of
from pm_agents.ranking.reporting.limits import limits_summary
from pm_agents.ranking.reporting.offline_figures import AgainstTheLog, Estimates
from pm_agents.ranking.reporting.rankings import BEST_BUILT_IN
from pm_agents.ranking.reporting.statistics import (
    SAME_SCORE,
    bootstrap,
    chance_to_beat,
    interquartile_mean,
    mean,
    median,
)
from pm_agents.ranking.results import Failure, Run, budgets_of, finished, grouped, main_budgets
from pm_agents.ranking.suites import benchmark_named
from pm_envs.core.wording import counted

ALL = "all"  # The part that has every instance.
GOOD_GAP = 0.015
WHITTLE = "whittle"

Place = tuple[str, str]


class Gaps:
    """The median and the worst gap of some runs, and their control limits."""

    def __init__(self, runs: Sequence[RunFigures]) -> None:
        self.median_gap, self.worst_gap = median(run.gap for run in runs), max(run.gap for run in runs)
        self.runs = len(runs)
        is_one_family = len({run.env for run in runs}) == 1
        self.control_limits = limits_summary((run.control_limits for run in runs), is_one_family)


class AgainstWhittle:
    """Some runs on fleets beside the rule whittle, from its gap on each fleet."""

    def __init__(self, runs: Sequence[RunFigures], whittle_gaps: Mapping[Place, float]) -> None:
        by_fleet = grouped((run for run in runs if run.place in whittle_gaps), lambda run: run.place)
        gaps = {place: median(run.gap for run in own) for place, own in by_fleet.items()}
        excesses = [(1 + gap) / (1 + whittle_gaps[place]) - 1 for place, gap in gaps.items()]
        self.fleets, self.wins = len(excesses), sum(excess < -SAME_SCORE for excess in excesses)
        self.median_excess = median(excesses)


class BenchmarkLine(Gaps):
    """An entrant at one budget, on so many instances."""

    def __init__(self, runs: Sequence[RunFigures], instances: int, failed: int) -> None:
        super().__init__(runs)
        by_instance = grouped(runs, lambda run: run.place).values()
        self.entrant, self.instances, self.failed = runs[0].entrant, len(by_instance), failed
        self._instances_wanted = instances
        self.iqm = self.iqm_interval = self.early_iqm = self.early_iqm_interval = None
        self.against_the_log: AgainstTheLog | None = None
        self.estimates: Estimates | None = None
        self.against_whittle: AgainstWhittle | None = None
        if self.instances == instances:
            scores = [[run.score for run in own] for own in by_instance]
            self.iqm, self.iqm_interval = bootstrap(interquartile_mean, scores, "instances")
            if runs[0].estimates:
                figures = [[run.estimates for run in own if run.estimates] for own in by_instance]
                self.estimates = Estimates(figures, scores)
            elif runs[0].logging_score is not None:
                self.against_the_log = AgainstTheLog(
                    scores, [own[0].logging_score or 0 for own in by_instance]
                )
            if all(run.has_early_score for run in runs):
                scores = [[run.early_score for run in own] for own in by_instance]
                self.early_iqm, self.early_iqm_interval = bootstrap(interquartile_mean, scores, "instances")
        self.good_share = sum(run.gap <= GOOD_GAP for run in runs) / len(runs)
        forms = [run.control_limit_form for run in runs if run.control_limit_form is not None]
        self.control_limit_share = sum(form != "no" for form in forms) / len(forms) if forms else None
        self.control_limit_everywhere_share = forms.count("yes") / len(forms) if forms else None
        self.budgets = budgets_of(runs)
        self.cpu_seconds = median(run.cpu_seconds for run in runs)
        self.uncounted = sum(not run.steps_counted for run in runs)
        self.uses_model = sorted({use for run in runs for use in run.uses_model})

    def cautions(self) -> Iterator[str]:
        """What a reader of its figures should know."""
        if self.uses_model:
            yield f"The entrant {self.entrant} {' and '.join(self.uses_model)}."
        if self.uncounted:
            yield f"The steps of {self.entrant} could not be counted in {counted(self.uncounted, 'run')}."

    def note_on_missing_instances(self) -> str | None:
        """A sentence on how few of the ranking's instances it has finished, or None if it has all."""
        if self.instances == self._instances_wanted:
            return None
        at = f" at a budget of {self.budgets[0]:,}" if self.budgets else ""
        done = f"{self.instances} of the {self._instances_wanted} instances{at}"
        return f"The entrant {self.entrant} has only {done}, so it is not ranked on all of them."


class Family:
    """Each entrant's gaps on the instances of one environment."""

    def __init__(self, env: str, runs: Sequence[RunFigures]) -> None:
        by_entrant = grouped((run for run in runs if run.env == env), lambda run: run.entrant)
        self.env, self.entrants = env, {entrant: Gaps(own) for entrant, own in by_entrant.items()}


class Comparison:
    """The probability that a run of an entrant beats one of its rival, on an instance that both have."""

    def __init__(self, runs: Sequence[RunFigures], rival_runs: Sequence[RunFigures]) -> None:
        ours, theirs = (grouped(each, lambda run: run.place) for each in (runs, rival_runs))
        chances = [
            [chance_to_beat([run.score for run in ours[place]], [run.score for run in theirs[place]])]
            for place in ours
            if place in theirs
        ]
        self.entrant, self.rival, self.instances = runs[0].entrant, rival_runs[0].entrant, len(chances)
        self.probability, self.interval = bootstrap(mean, chances, "instances")


class Part:
    """Some of a folder's instances, which are ranked by themselves."""

    def __init__(self, name: str, places: Sequence[tuple[str, str | None]]) -> None:
        self.name = name
        self.envs, self.instances = list(dict.fromkeys(env for env, _ in places)), len(places)
        self._places = set(places)

    def ranking(self, runs: Sequence[RunFigures], failures: Sequence[Run]) -> list[BenchmarkLine]:
        """A line for each entrant that has one of the runs here, the best first."""
        failed = Counter(
            (run.entrant, run.budget) for run in failures if (run.env, run.instance) in self._places
        )
        here = [run for run in runs if run.place in self._places]
        by_entrant = grouped(here, lambda run: (run.entrant, run.budget))
        lines = [BenchmarkLine(own, self.instances, failed[key]) for key, own in by_entrant.items()]
        whittle_gaps = {run.place: run.gap for run in here if run.source == WHITTLE}
        for line, own in zip(lines, by_entrant.values(), strict=True):
            if own[0].source != WHITTLE and any(run.place in whittle_gaps for run in own):
                line.against_whittle = AgainstWhittle(own, whittle_gaps)
        return sorted(lines, key=lambda line: (bool(line.uses_model), line.iqm is None, -(line.iqm or 0)))


class BudgetRanking:
    """The runs with one budget, and the fixed policies. Each comparison has one of the `own` entrants."""

    def __init__(
        self,
        budget: int | None,
        runs: Sequence[RunFigures],
        failures: Sequence[Run],
        parts: Sequence[Part],
        own: Collection[str],
    ) -> None:
        runs = [run for run in runs if run.budget in (budget, None)]
        self.budget = budget
        self.rankings = {part.name: part.ranking(runs, failures) for part in parts}
        self.families = [Family(env, runs) for env in parts[0].envs]
        by_entrant = grouped(runs, lambda run: run.entrant)
        in_order = sorted((line.entrant for line in self.rankings[ALL]), key=lambda name: name not in own)
        places = {name: {run.place for run in own_runs} for name, own_runs in by_entrant.items()}
        self.comparisons = [
            Comparison(by_entrant[name], by_entrant[rival])
            for name, rival in combinations(in_order, 2)
            if name in own and places[name] & places[rival]
        ]

    def lines(self, part: str, uses_model: bool) -> list[BenchmarkLine]:
        """The ranking on a part, of either the entrants that use the model or the others."""
        return [line for line in self.rankings[part] if bool(line.uses_model) == uses_model]


class BenchmarkRanking:
    """A folder's entrants on its instances, beside the figures of other runs on the same ones.

    `ranking` and `families` have each entrant once, at its main budget. `by_budget` has everything.
    """

    def __init__(self, suite: str, runs: Sequence[Run], others: Sequence[RunFigures]) -> None:
        results, places = finished(runs), list(dict.fromkeys((run.env, run.instance) for run in runs))
        failures = [run for run in runs if isinstance(run, Failure)]
        require_distinct_names(results, others)
        self.suite, self.instances = suite, len(places)
        self.instances_in_suite = len(benchmark_named(suite).all_instances())
        self.runs = [figures_of(result, result.entrant) for result in results if not _is_joined(result)]
        # Built-in policies differ by family, so the best of each instance stand together as one entrant.
        built_in = sorted(filter(_is_joined, results), key=lambda each: -each.value)
        for best, *_ in grouped(built_in, lambda result: result.label).values():
            self.runs.append(figures_of(best, _name_of_built_in(built_in)))

        by_part = {ALL: places} | grouped(places, lambda place: benchmark_named(suite).part_of(*place))
        self.parts = [Part(name, own) for name, own in by_part.items()]
        ranked = self.runs + [run for run in others if run.place in places]
        main = main_budgets(ranked, preferred=budgets_of(runs))
        at_main_budgets = [run for run in ranked if run.budget == main[run.entrant]]
        self.ranking = self.parts[0].ranking(at_main_budgets, failures)
        self.families = [Family(env, at_main_budgets) for env in self.parts[0].envs]
        names = {run.entrant for run in self.runs}
        budgets: list[int | None] = [*budgets_of(ranked)] or [None]
        self.by_budget = [BudgetRanking(budget, ranked, failures, self.parts, names) for budget in budgets]

    @property
    def scope(self) -> str:
        """The suite's name, and how much of it the folder has if not all."""
        if self.instances == self.instances_in_suite:
            return self.suite
        return f"{self.instances} of the {self.instances_in_suite} instances of {self.suite}"


def require_distinct_names(runs: Sequence[Run], others: Sequence[RunFigures]) -> None:
    """Raise a ValueError if two lines of a ranking on these runs would have one name."""
    names = Counter({run.entrant for run in runs if not _is_joined(run)})
    names.update({run.entrant for run in others})
    if built_in := list(filter(_is_joined, runs)):
        names[_name_of_built_in(built_in)] += 1
    for name, count in sorted(names.items()):
        if count > 1:
            raise ValueError(f"entrants: two would be named {name!r} in the report; rename yours with NAME=")


def _is_joined(run: Run) -> bool:
    """Whether it is a built-in policy that gets no line of its own."""
    return run.kind == "baseline" and (run.suite is None or benchmark_named(run.suite).joins_built_in)


def _name_of_built_in(runs: Iterable[Run]) -> str:
    names = {run.entrant for run in runs}
    return BEST_BUILT_IN if len(names) > 1 else names.pop()
