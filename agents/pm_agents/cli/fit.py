"""`pm-envs fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from pm_agents.cli import options
from pm_agents.cli.output import print_json, print_table

if TYPE_CHECKING:
    from pm_baselines.fitting import Fit

SHOWN_ROWS = 12


def fit(
    log: Annotated[Path, Argument(help="A CSV or xlsx file with a row for each run, PM and failure.")],
    env: Annotated[
        str | None, Option(metavar="ID", help="Short or full id.  [default: to suit the log's columns]")
    ] = None,
    changes: options.Set = None,
    config: options.Config = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The config to write.  [default: the log's name, in .toml]")
    ] = None,
    overwrite: options.Overwrite = False,
    conditions: Annotated[
        str | None, Option(metavar="A,B,...", help="From new to failed; or how many are hidden.")
    ] = None,
    symbols: Annotated[str | None, Option(metavar="A,B,...", help="Their order.  [default: sorted]")] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=HEADER", help="The log's own header for a column.")
    ] = None,
    event: Annotated[
        list[str] | None,
        Option(metavar="WORD=KIND", help="What a word means: run, pm, failure, repair, new or ignore."),
    ] = None,
    read: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="sheet, encoding, delimiter, decimal or dates.")
    ] = None,
    ties: Annotated[str | None, Option(help="The order of rows with one time: file or event.")] = None,
    unit: Annotated[str, Option(help="Of ages from dates: minutes, hours, days or weeks.")] = "hours",
    restarts: Annotated[int, Option(help="Of Baum-Welch.")] = 8,
    seed: Annotated[int, Option(help="Of the restarts.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Fit wear or a lifetime to a log, and write a config file."""
    from pm_baselines import fitting
    from pm_envs.files.writing import write_atomically

    out = out or Path(f"{log.stem}.toml")
    if out.suffix.lower() not in (".toml", ".yaml", ".yml", ".json"):
        raise ValueError(f"--out: must be a .toml, .yaml or .json file, got {str(out)!r}")
    if out.exists() and not overwrite:
        raise FileExistsError(f"{out} exists; choose another --out, or add --overwrite")
    listed: dict[str, Any] = {}
    if conditions is not None:
        listed["conditions"] = conditions
    if symbols is not None:
        listed["symbols"] = symbols
    result = fitting.fit(
        log,
        env,
        config=config,
        parameters=options.assignments("--set", changes),
        events=_text_assignments("--event", event),
        read={**_text_assignments("--read", read), "columns": _text_assignments("--column", column)},
        ties=ties,
        unit=unit,
        restarts=restarts,
        seed=seed,
        **listed,
    )
    write_atomically(out, _file_text(result, out.suffix.lower()), overwrite=overwrite)
    if as_json:
        print_json({**vars(result), "out": str(out)})
    else:
        _print_fit(result)
        print(f"Wrote {out}")


def _text_assignments(flag: str, texts: list[str] | None) -> dict[str, str]:
    """NAME=VALUE options whose values stay text."""
    assignments = {}
    for text in texts or []:
        if "=" not in text:
            raise ValueError(f"{flag}: must be NAME=VALUE, got {text!r}")
        name, _, value = text.partition("=")
        assignments[name.strip()] = value
    return assignments


def _file_text(result: "Fit", suffix: str) -> str:
    """Only TOML gets the comments; JSON is also valid YAML."""
    from pm_agents.learning.records import to_json

    return result.config_text() if suffix == ".toml" else to_json({"env": result.env, **result.parameters})


def _print_fit(result: "Fit") -> None:
    figures = [
        (name.replace("_", " "), f"{value:,}" if isinstance(value, int) else f"{value:.7g}")
        for name, value in result.figures.items()
    ]
    print_table(figures, title=result.env)
    for name, value in result.fitted.items():
        print(f"\nFitted {name} ± standard error")
        errors = result.stderr[name]
        if isinstance(value, dict):
            print_table((key, f"{value[key]:.5g} ± {error:.2g}") for key, error in errors.items())
        else:
            _print_matrix(value, errors)
    print("", *result.notes, sep="\n")
    if result.too_little_data:
        print("\nToo little data:", *result.too_little_data, sep="\n  ")
    if result.placeholders:
        names = dict.fromkeys(_for_any_operation(name) for name in result.placeholders)
        print("\nNot from the log. Replace these placeholders from the paper before you act on a policy:")
        print(f"  {', '.join(names)}\n")


def _print_matrix(chances: list[list[float]], errors: list[list[float]]) -> None:
    if max(len(chances), len(chances[0])) > SHOWN_ROWS:
        print(f" {len(chances)} rows, with their errors in the file")
        return
    print_table(list(map(_chance_text, *rows)) for rows in zip(chances, errors, strict=True))


def _chance_text(chance: float, error: float) -> str:
    return f"{chance:.3f} ± {error:.3f}" if chance and error else f"{chance:g}"


def _for_any_operation(name: str) -> str:
    """`operations.*.yields` for `operations.etch.yields`, so that the list stays short."""
    return f"operations.*.{name.rpartition('.')[2]}" if "." in name else name
