"""Celen (2016), chapters 3 to 5. Its profits are only in figures, so its claims are tested instead."""

from collections.abc import Iterator
from dataclasses import replace

from pm_baselines.reproduce import Row, Section, Track, integers, number
from pm_baselines.reproduce.celen_study import TOOLS, Comparison, Difference, Study, follows
from pm_baselines.reproduce.celen_sweeps import BASELINE_P_VALUES, SWEEPS, Sweep
from pm_baselines.systems.cluster.bound import upper_bound
from pm_baselines.systems.cluster.rivals import BEST_BY_CHAMBER, named_plans
from pm_baselines.systems.cluster.search import Budget

SHORT = Budget(enumeration_episodes=2, episodes=10, iterations=6, final_episodes=100), 500
LONG = (
    Budget(enumeration_episodes=3, episodes=12, iterations=12, trigger_neighbours=20, final_episodes=250),
    1500,
)
"""The effort of each search, and the episodes of each test."""


def _words(name: str) -> str:
    return name.replace("_", " ")


def _higher(item: str, difference: Difference, p_value: str = "") -> Row:
    printed = f"higher (p = {p_value})" if p_value else "higher"
    cause = (
        "lower here"
        if difference.mean < 0 and difference.p_value < 0.05
        else "no significant difference here"
    )
    return Row(item, printed, str(difference), difference.higher, "" if difference.higher else cause)


def _class_rows(found: Comparison, p_values: dict[str, str], label: str = "") -> Iterator[Row]:
    *rivals, own = found.plans
    profits = " / ".join(f"{outcomes['steadied'].mean():.0f}" for outcomes in found.outcomes.values())
    yield Row(f"{label}profit {' / '.join(map(_words, found.plans))}", "", profits, None)
    for rival in rivals:
        yield _higher(
            f"{label}{_words(own)} less {_words(rival)}", found.gain(rival), p_values.get(rival, "")
        )


def _baseline(study: Study, chapter: int) -> Iterator[Row]:
    found = study.compare(chapter)
    system, named = found.system, named_plans(found.system)
    printed = study.test(system, named["paper"])[0]["steadied"]
    lead = Difference.of(found.outcomes["by_chamber"]["steadied"], printed)
    cause = f"ours earns {lead} more; the paper had 40 episodes a candidate, and its own wafer handling"
    triggers = " ".join(map(str, BEST_BY_CHAMBER[chapter]))
    yield integers("best triggers by chamber", triggers, found.plans["by_chamber"].table[0], cause)
    yield from _class_rows(found, BASELINE_P_VALUES[chapter])
    if chapter == 3:
        appendix = study.test(system, named["paper_by_operation"])[0]["steadied"]
        yield _higher(f"Appendix A.1 less {triggers}", Difference.of(appendix, printed))
        ideal = system.lot_size * sum(system.products[name].price for name in system.lots)
        yield number("profit with no repair and no scrap", "8500", ideal)
    else:
        yield from _sequencing(study, found)
    if chapter == 5:
        yield from _filters(study, found)
    yield Row("proven bound on every policy", "", f"{upper_bound(system):.3f}", None)


def _sequencing(study: Study, found: Comparison) -> Iterator[Row]:
    own = found.outcomes["integrated"]
    unordered = replace(found.plans["integrated"], sequence=found.system.model.sequence)
    order = Difference.of(own["steadied"], study.test(found.system, unordered)[0]["steadied"])
    yield _higher("integrated less its own triggers with the default order", order)
    for rival in ("by_chamber", "by_operation"):
        other, name = found.outcomes[rival], _words(rival)
        yield _higher(f"PMs: {name} less integrated", Difference.of(other["pm_count"], own["pm_count"]))
        nights = Difference.of(own["cheap_pm_count"], other["cheap_pm_count"])
        yield _higher(f"night PMs: integrated less {name}", nights)


def _filters(study: Study, found: Comparison) -> Iterator[Row]:
    plan, own = found.plans["integrated"], found.outcomes["integrated"]["steadied"]
    trusting, exact = study.test(found.system, replace(plan, filter="symbol"), replace(plan, filter="exact"))
    yield _higher(
        "integrated less the same, trusting the last symbol", Difference.of(own, trusting["steadied"])
    )
    yield Row(
        "gain from a filter that learns from scrap", "", str(Difference.of(exact["steadied"], own)), None
    )
    sharp, seen = (
        study.test(tool, plan)[0]["profit"]
        for tool in (TOOLS[5].checked({"emissions": "Q5"}), TOOLS[4].checked({}))
    )
    same = Difference.of(sharp, seen)
    yield Row("with Q5 less with conditions seen", "the same (p = 0.756)", str(same), same.p_value >= 0.05)


def _sweep(study: Study, sweep: Sweep, track: Track) -> Iterator[Row]:
    found = []
    for k, label in enumerate(track(list(sweep.settings), f"chapter {sweep.chapter}: {sweep.name}")):
        found.append(study.compare(sweep.chapter, **sweep.settings[label]))
        p_values = {rival: printed.split()[k] for rival, printed in sweep.p_values.items()}
        yield from _class_rows(found[-1], p_values, f"{label}: ")
    for rival, trend in sweep.trends.items():
        gains = [comparison.gain(rival) for comparison in found]
        percents, holds = ", ".join(f"{gain.percent[0]:.1f}%" for gain in gains), follows(trend, gains)
        yield Row(
            f"gain over {_words(rival)}", trend, percents, holds, "" if holds else "not that trend here"
        )


def sections(full: bool, track: Track) -> Iterator[Section]:
    study = Study(*(LONG if full else SHORT))
    for chapter in track(list(TOOLS), "baseline examples"):
        yield Section(f"Chapter {chapter}: baseline example", list(_baseline(study, chapter)))
    for sweep in SWEEPS if full else ():
        yield Section(f"Chapter {sweep.chapter}: {sweep.name}", list(_sweep(study, sweep, track)))
    effort = [
        Row("episodes simulated", "", f"{study.spent:,}", None),
        Row("fresh episodes in each paired test", "", f"{study.episodes:,}", None),
    ]
    yield Section("Effort" if full else "Effort (the full run searches longer, and adds the sweeps)", effort)
