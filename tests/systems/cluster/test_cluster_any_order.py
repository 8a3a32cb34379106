"""The bound that the manual gives for ClusterTool-v0, on small tools."""

from functools import cache

import pytest

import pm_baselines
from benchmarks.any_order import AnyOrder
from cluster_examples import make, random_production, random_tool, system


def plain_tool(seed, **changes):
    return random_tool(seed) | {"mission_time": None, "cheap_hours": None, "goal": 0} | changes


def moved(conditions, chamber, reached):
    return (*conditions[:chamber], reached, *conditions[chamber + 1 :])


def by_recursion(tool):
    """The easier tool's optimum, state by state. A PM that changes nothing is repeated until it does."""
    model, failed = tool.model, tool.conditions - 1
    wafers = [model.products["first_step"][product] for product in model.sequence.repeat(tool.lot_size)]

    @cache
    def value(entered, inside, conditions):
        if len(inside) < tool.max_wafers and entered < len(wafers):
            return value(entered + 1, (*inside, wafers[entered]), conditions)
        options = []
        for place, number in enumerate(inside):
            step, others = model.steps[number], inside[:place] + inside[place + 1 :]
            onward = others if step["last"] else (*others, number + 1)
            for chamber, now in enumerate(conditions):
                if not tool.able[step["operation"], chamber]:
                    continue
                passes = model.yields[step["operation"], chamber, now]
                total = passes * step["price"] * step["last"]
                for reached, chance in enumerate(model.transitions[step["operation"], chamber, now]):
                    after = moved(conditions, chamber, reached % failed)
                    passed, scrapped = value(entered, onward, after), value(entered, others, after)
                    later = passes * passed + (1 - passes) * scrapped
                    total += chance * (later - tool.cm_cost * (reached == failed))
                options.append(total)
        for chamber, now in enumerate(conditions):
            if inside and now:
                chances = model.transitions[-1, chamber, now]
                afters = [moved(conditions, chamber, better) for better in range(now)]
                later = sum(chances[k] * value(entered, inside, after) for k, after in enumerate(afters))
                options.append((later - tool.pm_cost) / (1 - chances[now]))
        return max(options, default=0.0)

    return value(0, (), (0,) * tool.chamber_count)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_that_of_a_plain_recursion(seed):
    tool = system("ClusterTool", **plain_tool(seed, lot_size=1 + seed % 2))
    assert AnyOrder(tool).optimum() == pytest.approx(by_recursion(tool), rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_above_the_serial_optimum_and_the_best_policy_known(seed):
    bound = AnyOrder(system("ClusterTool", **plain_tool(seed))).optimum()
    assert pm_baselines.solve(make("SerialClusterTool", **random_production(seed))).lower <= bound + 1e-9
    assert pm_baselines.solve(make("ClusterTool", **plain_tool(seed))).lower <= bound


@pytest.mark.parametrize("change", [{"mission_time": 400}, {"cheap_hours": [10, 14]}])
def test_a_tool_for_which_the_bound_would_not_hold_is_refused(change):
    with pytest.raises(ValueError, match="the bound needs"):
        AnyOrder(system("ClusterTool", **plain_tool(1, **change)))
