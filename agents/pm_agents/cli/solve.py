"""`pm-envs solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table

if TYPE_CHECKING:
    from pm_baselines import Baseline, Solution

MOST_SHOWN_ROWS, MOST_SHOWN_LIMITS = 30, 400


def solve(
    env: options.EnvId = None,
    changes: options.Set = None,
    config: options.Config = None,
    method: Annotated[
        str | None, Option(help="policy_iteration, value_iteration, lp or control_limit.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For solvers that can stop early.")
    ] = None,
    option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Any other solver option.")] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="Write the policy as a table (.csv, .xlsx, or into a folder), with its picture.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the best policy, with proven bounds."""
    import pm_baselines
    from pm_agents.cli.export import export_paths, export_solution
    from pm_baselines.core.registry import baseline_of
    from pm_envs.registry import system_class

    env_id, parameters = options.chosen_env(env, config, changes)
    baseline = baseline_of(system_class(env_id).checked(parameters))
    paths = None if out is None else export_paths(out, overwrite)
    solution = pm_baselines.solve(baseline.system, **_solver_options(method, time_limit, option))
    if paths:
        export_solution(baseline, solution, *paths)

    if as_json:
        fields = {name: value for name, value in vars(solution).items() if name != "policy"}
        print_json({"env": env_id, "criterion": baseline.system.criterion, "kind": solution.kind, **fields})
        return
    print_table(_summary_rows(baseline, solution), title=f"{env_id}, {baseline.system.criterion} reward")
    _print_short_instructions(baseline, solution)
    for note in solution.notes:
        print(note)
    if paths:
        print(f"Wrote {paths[0]} and {paths[1]}")


def _solver_options(method: str | None, time_limit: float | None, others: list[str] | None) -> dict[str, Any]:
    named = {"method": method, "time_limit": time_limit}
    given = {name: value for name, value in named.items() if value is not None}
    given |= options.assignments("--option", others)
    if "env" in given:
        raise ValueError("--option: env is no solver option; use --env")
    return given


def _summary_rows(baseline: "Baseline", solution: "Solution") -> list[tuple[str, str]]:
    import numpy as np

    from pm_baselines.systems.finite.verdicts import PM_NEVER_PAYS

    value, lower = f"{solution.value:.10g}", f"{solution.lower:.10g}"
    if solution.simulated:
        value += f" ± {solution.stderr:.2g} (standard error)"
        lower += " (99.9% confidence limit)"
    rows = [
        ("optimum" if solution.kind == "exact" else "value", value),
        ("lower bound", lower),
        ("upper bound", f"{solution.upper:.10g}"),
        ("method", solution.method),
    ]
    limits = solution.control_limits
    if PM_NEVER_PAYS in solution.notes:
        rows.append(("control limits", "none"))
    elif limits is not None and limits.size <= MOST_SHOWN_LIMITS:
        if names := getattr(baseline.system, "condition_names", None):
            limits = np.array([*names, "never"])[limits]
        lines = limits.reshape(-1, limits.shape[-1])
        rows.append(("control limits", "\n".join(" ".join(map(str, line)) for line in lines)))
    return rows


def _print_short_instructions(baseline: "Baseline", solution: "Solution") -> None:
    """Print the policy as a table, unless that would be long."""
    if solution.control_limits is not None and solution.control_limits.size > MOST_SHOWN_ROWS:
        return
    rows = baseline.instructions(solution)
    if 0 < len(rows) <= MOST_SHOWN_ROWS:
        print()
        print_table([list(row.values()) for row in rows], header=list(rows[0]))
