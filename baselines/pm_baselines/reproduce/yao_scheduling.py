"""Yao (2003), chapter 5. The study's data are not published, so its claims are tried on drawn instances."""

import math
from collections.abc import Iterator

import numpy as np

from pm_baselines.reproduce import Row, Section, Track
from pm_baselines.systems.scheduling.formulation import Formulation
from pm_baselines.systems.scheduling.mip import optimise
from pm_baselines.systems.scheduling.rules import RULES
from pm_baselines.systems.scheduling.scoring import play
from pm_envs.systems.scheduling.generator import SCORING_SET, drawn_instance
from pm_envs.systems.scheduling.instance import Instance
from pm_envs.systems.scheduling.problem import Problem, project
from pm_envs.systems.scheduling.system import TaskScheduling

UNPUBLISHED = "the study's instance is not published"


def sections(full: bool, track: Track) -> Iterator[Section]:
    numbers = SCORING_SET if full else SCORING_SET[:8]
    count, instances = len(numbers), [drawn_instance(number) for number in numbers]
    problems = [instance.problem for instance in instances]
    twins = [_for_throughput(instance) for instance in instances]
    optima = [optimise(instance) for instance in track(instances, "MIP1")]
    most_wafers = [optimise(twin).upper for twin in track(twins, "MIP2")]
    best = [outcome.starts for outcome in optima]
    objectives = [project(problem, starts).objective for problem, starts in zip(problems, best, strict=True)]
    wafers = [project(twin.problem, starts).objective for twin, starts in zip(twins, best, strict=True)]

    equal = sum(
        math.isclose(o.upper, value, rel_tol=1e-8) for o, value in zip(optima, objectives, strict=True)
    )
    apart = sum(most - made > 1e-6 * most for most, made in zip(most_wafers, wafers, strict=True))
    rules = {
        name: play(TaskScheduling(), rule, numbers, np.random.default_rng(0)) for name, rule in RULES.items()
    }
    together = np.mean([_consolidated(*pair) for pair in zip(problems, best, strict=True)])
    early = np.mean([_consolidated(*p) for p in zip(problems, rules["earliest_start"].starts, strict=True)])
    yield Section(
        f"Claims, on {count} instances like the case study's",
        [
            Row(
                "Proposition 5.1: the linear MIP1' has MIP1's optimum",
                "always",
                f"on {equal} of {count}",
                equal == count,
            ),
            Row("MIP1 and MIP2 have different optima", "in general", f"on {apart} of {count}", apart > 0),
            Row(
                "optimal schedules consolidate: tasks that overlap another on their tool",
                "a tendency",
                f"{together:.0%}, against {early:.0%} at the earliest starts",
                bool(together > early),
            ),
        ],
    )

    columns, constraints = np.mean([Formulation(problem).program.size for problem in problems], axis=0)
    by_rule = [
        project(t.problem, starts).objective for t, starts in zip(twins, rules["greedy"].starts, strict=True)
    ]
    yield Section(
        "The case study's figures beside those of the same instances",
        [
            Row("variables", "686", f"{columns:.0f}", None, UNPUBLISHED),
            Row("constraints", "698", f"{constraints:.0f}", None, UNPUBLISHED),
            Row(
                "throughput over a reference schedule",
                "+1.6%",
                f"{sum(wafers) / sum(by_rule) - 1:+.1%}",
                None,
                "the study's reference is a fab's own schedule, in its simulator; ours is the greedy rule",
            ),
        ],
    )


def _for_throughput(instance: Instance) -> Instance:
    """The same problem, with the wafers made as its objective."""
    given = instance.model_dump()
    tools = [tool | {"profit": 1} for tool in given["tools"]]
    tasks = [task | {"cost": 0} for task in given["tasks"]]
    return Instance.checked(given | {"objective": "throughput", "tools": tools, "tasks": tasks})


def _consolidated(problem: Problem, starts: np.ndarray) -> float:
    """The share of tasks that overlap another on their tool."""
    tools, ends = problem.tasks["tool"], starts + problem.tasks["duration"]
    overlap = (tools[:, None] == tools) & (starts[:, None] < ends) & (starts < ends[:, None])
    return float((overlap.sum(axis=1) > 1).mean())
