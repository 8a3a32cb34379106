"""`pm-envs evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pm_agents.cli import options
from pm_agents.cli.output import percent, print_comparison, print_json, print_table


def evaluate(
    policy: Annotated[
        str | None,
        Argument(help="An agent's folder, a built-in policy, or module:function.  [default: all built-in]"),
    ] = None,
    env: options.EnvId = None,
    changes: options.Set = None,
    config: options.Config = None,
    episodes: Annotated[int | None, Option(help="Where the score is simulated.")] = None,
    seed: Annotated[int | None, Option(help="Where the score is simulated.  [default: as in train]")] = None,
    as_json: options.Json = False,
) -> None:
    """Score a policy against the optimum; an agent on its own environment unless told otherwise."""
    import pm_agents
    import pm_baselines
    from pm_agents.learning.outcome import SCORE_SEED, comparison
    from pm_agents.learning.plugins import import_function
    from pm_baselines.core.registry import baseline_of
    from pm_envs.config.reader import merged
    from pm_envs.registry import system_class

    agent = pm_agents.load(policy) if policy and Path(policy).is_dir() else None
    env_id, parameters = options.chosen_env(
        env, config, changes, agent.manifest.env if agent else options.DEFAULT_ENV
    )
    if agent and agent.manifest.env == env_id and config is None:
        parameters = merged(system_class(env_id), agent.manifest.parameters, parameters)
    baseline = baseline_of(system_class(env_id).checked(parameters))
    seed = SCORE_SEED if seed is None else seed

    if policy is None:
        pm_baselines.solve(baseline.system)  # For its warnings, which a single policy's table has as notes.
        rivals = baseline.policies().items()
        scores = {
            name: pm_baselines.evaluate(baseline.system, rival, episodes=episodes, seed=seed)
            for name, rival in rivals
        }
        if as_json:
            return print_json(
                {"env": env_id, "policies": {name: vars(score) for name, score in scores.items()}}
            )
        rows = [
            (name, f"{s.value:.7g}", "exact" if s.exact else f"{s.stderr:.2g}", percent(s.gap))
            for name, s in scores.items()
        ]
        return print_table(rows, ("policy", "value", "standard error", "gap"), env_id)

    chosen: Any = agent or (import_function(policy) if ":" in policy else baseline.policies().get(policy))
    if chosen is None:
        names = ", ".join(baseline.policies())
        raise ValueError(
            f"policy: must be an agent's folder, module:function or one of {names}, got {policy!r}"
        )
    result = comparison(baseline, chosen, episodes, seed)
    if as_json:
        return print_json({"env": env_id, "policy": policy, **result})
    print_comparison(env_id, policy, result)
