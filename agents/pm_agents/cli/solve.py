"""`pm-envs solve`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table

SHOWN_ROWS = 30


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
    from pm_baselines.core.registry import baseline_of
    from pm_envs.registry import system_class

    env_id, parameters = options.chosen_env(env, config, changes)
    baseline = baseline_of(system_class(env_id).checked(parameters))
    if out is not None:
        from pm_agents.cli.export import export_paths, export_solution

        paths = export_paths(out, overwrite)
    given = {
        name: value for name, value in [("method", method), ("time_limit", time_limit)] if value is not None
    }
    given |= options.assignments("--option", option)
    if "env" in given:
        raise ValueError("--option: env is no solver option; use --env")
    solution = pm_baselines.solve(baseline.system, **given)
    if out is not None:
        export_solution(baseline, solution, *paths)

    if as_json:
        fields = {name: value for name, value in vars(solution).items() if name != "policy"}
        return print_json(
            {"env": env_id, "criterion": baseline.system.criterion, "kind": solution.kind, **fields}
        )
    simulated = f" ± {solution.stderr:.2g} (standard error)" if solution.simulated else ""
    rows: list[tuple[str, Any]] = [
        ("optimum" if solution.kind == "exact" else "value", f"{solution.value:.10g}{simulated}"),
        ("lower bound", f"{solution.lower:.10g}" + (" (99.9% confidence limit)" if simulated else "")),
        ("upper bound", f"{solution.upper:.10g}"),
        ("method", solution.method),
    ]
    limits = solution.control_limits
    if limits is not None and limits.size <= 400:
        lines = limits.reshape(-1, limits.shape[-1])
        rows.append(("control limits", "\n".join(" ".join(map(str, line)) for line in lines)))
    print_table(rows, title=f"{env_id}, {baseline.system.criterion} reward")
    steps = baseline.instructions(solution) if limits is None or limits.size <= SHOWN_ROWS else []
    if 0 < len(steps) <= SHOWN_ROWS:
        print()
        print_table([step.values() for step in steps], list(steps[0]))  # type: ignore[misc]
    for note in solution.notes:
        print(note)
    if out is not None:
        print(f"Wrote {paths[0]} and {paths[1]}")
