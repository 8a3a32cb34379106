"""Options that several subcommands share."""

import ast
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    import gymnasium as gym

DEFAULT_ENV = "Buffer-v0"

EnvId = Annotated[
    str | None, Option("--env", metavar="ID", help=f"Short or full id.  [default: {DEFAULT_ENV}]")
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a parameter; the value is JSON or a word."),
]
Config = Annotated[Path | None, Option(metavar="FILE", help="Parameters in a TOML, YAML or JSON file.")]
Wrapper = Annotated[
    list[str] | None,
    Option(metavar="MODULE:FUNCTION", help="Wrap the environment; repeat it, from the inside out."),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is at --out.")]


def assignments(flag: str, texts: list[str] | None) -> dict[str, Any]:
    """The values of a repeated NAME=VALUE option."""
    values = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{flag}: must be NAME=VALUE, got {text!r}")
        values[name.strip()] = _value(value.strip())
    return values


def _value(text: str) -> Any:
    """The text read as JSON or as a Python literal, or else as it is."""
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return text


def chosen_env(
    env: str | None, config: Path | None, changes: list[str] | None, default: str = DEFAULT_ENV
) -> tuple[str, dict[str, Any]]:
    """The full id and the parameters that --env, --config and --set give; --set wins over the file."""
    from pm_envs.registry import full_id

    parameters = assignments("--set", changes)
    if config is not None:
        from pm_envs.config import read_config

        env, parameters = read_config(config, env, default, parameters)
    return full_id(env or default), parameters


def wrapped_env(env_id: str, parameters: dict[str, Any], wrappers: list[str] | None) -> "gym.Env":
    """Make an environment, and put the wrappers of --wrapper around it."""
    import gymnasium as gym

    from pm_agents.learning.plugins import import_function
    from pm_envs.registry import make_parameters

    # Checked first, because gym.make would take a name such as render_mode for an argument of its own.
    env = gym.make(env_id, **make_parameters(env_id, parameters))
    for name in wrappers or []:
        wrap = import_function(name)
        try:
            wrapped = wrap(env)
        except Exception as error:  # It is the user's code, so it may raise anything.
            raise ValueError(f"--wrapper: {name} failed on the environment: {error!r}") from None
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env.unwrapped:
            raise ValueError(f"--wrapper: {name} must return its argument in wrappers, got {wrapped!r}")
        env = wrapped
    return env
