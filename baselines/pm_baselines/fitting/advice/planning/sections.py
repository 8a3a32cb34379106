"""The forecast, the plan and the crews as sentences and tables of plain text."""

from typing import Any

from pm_baselines.fitting.advice.result import Advice, GroupedAdvice
from pm_baselines.fitting.advice.wording import Section, amount, figure
from pm_envs.core.wording import counted


def crew_warnings(answer: Advice | GroupedAdvice) -> list[str]:
    """What belongs above all else, such as that the crews are too few."""
    return (answer.plan or answer.fleet or {}).get("warnings", [])


def crew_sections(answer: Advice | GroupedAdvice) -> dict[str, Section]:
    """The sections that `crews` adds."""
    if answer.fleet:
        return {"today": _today(answer.fleet), "crews": _long_run(answer.fleet)}
    if answer.plan is None or answer.schedule is None:
        return {}
    placed = [pm for pm in answer.schedule if pm["start"] is not None]
    left = [pm for pm in answer.schedule if pm["start"] is None]
    overflow = {"overflow": _overflow(answer.plan, left)} if left else {}
    return {"plan": _plan(answer.plan, placed, len(answer.schedule)), **overflow}


def forecast_section(advice: Advice) -> dict[str, Section]:
    """The section that `horizon` adds."""
    forecast = advice.forecast
    if forecast is None:
        return {}
    rule = (
        "the plan, and then the advice" if forecast["follows_plan"] else "the advice, with a crew always free"
    )
    rows = []
    for name, key in [("PMs", "pms"), ("failures", "failures")]:
        low, high = forecast[f"{key}_interval"]
        span = f"{low or 0:,} or more" if high is None else f"{low:,} to {high:,}"
        rows.append([name, amount(forecast["horizon"], advice.unit), f"{forecast[key]:,.1f}", span])
    sentences = [f"These counts are for the listed machines, if they follow {rule}."]
    if not forecast["follows_plan"]:
        sentences.append("Each machine's horizon begins when it had the listed age or grade.")
    return {
        "forecast": Section(
            "What to expect", sentences, ["event", "within", "expected", "95% interval"], rows
        )
    }


def _day(name: str | int) -> str:
    return name if isinstance(name, str) else f"day {name}"


def _table(pms: list[dict[str, Any]], days: list[str]) -> tuple[list[str], list[list[str]]]:
    names = [key for key in ("machine", "group") if pms and key in pms[0]]
    rows = [
        [*(pm[key] for key in names), *(_day(pm[key]) for key in days), figure(pm["extra_cost"])]
        for pm in pms
    ]
    return [key.replace("_", " ") for key in [*names, *days, "extra_cost"]], rows


def _plan(plan: dict[str, Any], placed: list[dict[str, Any]], due: int) -> Section:
    days = f"from {_day(plan['first_day'])} to {_day(plan['last_day'])}"
    title = f"The plan for {counted(plan['crews'], 'crew')}, {days}"
    if not due:
        return Section(title, ["No PM falls due."])
    verdict = ", and no plan costs less" if plan["bound"] == plan["extra_cost"] else ""
    sentences = [
        f"It gives a day to {len(placed):,} of {counted(due, 'PM')} due by then.",
        f"A PM holds a crew for {counted(plan['pm_days'], 'working day')}, and repairs hold none.",
        "A PM's extra cost is what it is expected to cost more than on its own cheapest working day.",
        f"The extra costs come to {figure(plan['extra_cost'])}{verdict}.",
        f"One more crew would save {figure(plan['saving_of_one_more_crew'])} on these PMs.",
    ]
    return Section(title, sentences, *_table(placed, ["start", "end", "cheapest_start"]))


def _overflow(plan: dict[str, Any], left: list[dict[str, Any]]) -> Section:
    day, cost = _day(plan["overflow_day"]), figure(sum(pm["extra_cost"] for pm in left))
    sentences = [
        f"For {counted(len(left), 'PM')}, no crew is free on a day that would cost less than to wait.",
        f"Each is reckoned as if it began on {day}, the first working day after the horizon.",
        f"That makes {cost} of the extra costs, and it will be more if crews are short then too.",
    ]
    return Section("The overflow", sentences, *_table(left, ["cheapest_start"]))


def _today(fleet: dict[str, Any]) -> Section:
    rows = [[name, key] for key in ("serve", "wait") for name in fleet[key]]
    sentences = [
        f"Today {len(fleet['serve']):,} of {counted(fleet['machines'], 'machine')} should get a crew."
    ]
    if fleet["wait"]:
        sentences.append(
            "Those that wait have failed or reached their own limit, and are in order of urgency."
        )
    return Section("Whom to serve first", sentences, ["machine", "today"], rows)


def _long_run(fleet: dict[str, Any]) -> Section:
    def rate(value: float, stderr: float) -> str:
        return figure(value, 5) + (f" ± {figure(stderr, 2)}" if stderr else "")

    rows = [
        [
            f"{each['crews']:,}",
            rate(each["cost_rate"], each["stderr"])
            + (", by abandoning machines" if each["abandons"] else ""),
            "optimal" if each["optimal"] else f"at least {figure(each['bound'], 5)}",
            rate(each["own_limits_rate"], each["own_limits_stderr"]),
        ]
        for each in fleet["costs"]
    ]
    sentences = [
        "These are long-run costs per period for all machines, without the crews' wages.",
        "A crew serves one machine in a period, for a PM or a repair.",
    ]
    if any(each["stderr"] for each in fleet["costs"]):
        sentences.append("A cost with ± is simulated, and that is its standard error.")
    header = ["crews", "best policy found", "proven", "each machine's own limit"]
    return Section("What the crews are worth", sentences, header, rows)
