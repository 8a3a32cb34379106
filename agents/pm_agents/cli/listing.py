"""`pm-envs list`."""

import json
import textwrap
from typing import Annotated

from typer import Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table


def list_envs(
    env: Annotated[str | None, Option(metavar="ID", help="Show this environment's parameters.")] = None,
    template: Annotated[bool, Option("--template", help="Print them as a commented TOML file.")] = False,
    changes: options.Set = None,
    config: options.Config = None,
    as_json: options.Json = False,
) -> None:
    """List the environments, or the parameters of one."""
    from pm_envs import ENV_IDS
    from pm_envs.core.parameters import descriptions
    from pm_envs.registry import make_parameters, system_class

    if not (env or template or changes or config):
        header = ("env", "criterion", "paper", "system")
        classes = {name.removeprefix("pm_envs/"): system_class(name) for name in ENV_IDS}
        rows = [
            (name, cls.criterion, cls.paper, (cls.__doc__ or "").splitlines()[0])
            for name, cls in classes.items()
        ]
        if as_json:
            return print_json({"envs": [dict(zip(header, row, strict=True)) for row in rows]})
        return print_table(rows, header)

    env_id, given = options.chosen_env(env, config, changes)
    parameters = make_parameters(env_id, given)
    if template:
        from pm_envs.config import config_text

        return print(config_text(env_id, parameters), end="")
    if as_json:
        return print_json({"env": env_id, "parameters": parameters})
    meanings = descriptions(system_class(env_id))
    shown = {
        name: textwrap.shorten(json.dumps(value), 44, placeholder=" ...")
        for name, value in parameters.items()
    }
    print_table(
        [(name, shown[name], meanings.get(name, "")) for name in shown],
        ("parameter", "value", "meaning"),
        env_id,
    )
