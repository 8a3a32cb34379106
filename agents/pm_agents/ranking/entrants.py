"""Who takes part, and the runs that follow from that."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pm_agents.learning.settings import algorithm_name

BASELINES = "baselines"  # Stands for all of an environment's built-in policies.
Kind = Literal["algorithm", "baseline", "trainer", "policy"]
Entry = str | Callable[..., Any]


@dataclass(frozen=True)
class Entrant:
    name: str
    source: str
    """An algorithm, a built-in policy, or `module:function`."""
    kind: Kind
    """A user's function counts as a trainer until a worker has seen its signature."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """What is asked for. These fields open the result file."""

    env: str
    entrant: str
    kind: Kind
    source: str
    seed: int | None
    """None for a fixed policy, which needs one run."""
    settings: dict[str, Any]
    parameters: dict[str, Any]
    """Those that are not at their defaults: some of the others are large tables."""
    system: str
    """A digest of all the parameters."""
    code: str | None = None
    """A digest of the file that holds a user's function."""


def parse_entrants(given: Entry | Iterable[Entry] | Mapping[str, Entry]) -> list[Entrant]:
    if isinstance(given, Mapping):
        entrants = [_entrant(name, _text(entry)) for name, entry in given.items()]
    else:
        entries = [given] if isinstance(given, str) or callable(given) else given
        # At the last "=", because a name may hold one and a source cannot.
        parts = [_text(entry).rpartition("=") for entry in entries]
        entrants = [_entrant(name if equals else None, source.strip()) for name, equals, source in parts]
    if not entrants:
        raise ValueError("entrants: must name at least one, got none")
    return distinct(entrants)


def distinct(entrants: Iterable[Entrant]) -> list[Entrant]:
    named: dict[str, Entrant] = {}
    for entrant in entrants:
        if named.setdefault(entrant.name, entrant) != entrant:
            raise ValueError(f"entrants: two are named {entrant.name!r}; give one another with NAME=")
    return list(named.values())


def _text(entry: Entry) -> str:
    if isinstance(entry, str):
        return entry
    module, name = getattr(entry, "__module__", "__main__"), getattr(entry, "__qualname__", "<")
    if module == "__main__" or "<" in name:
        raise ValueError(f"entrants: workers must be able to import {entry!r}; define it in a module")
    return f"{module}:{name}"


def _entrant(name: str | None, source: str) -> Entrant:
    if name is not None and not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise ValueError(f"entrants: a name must be printable text on one line, got {name!r}")
    if name is not None and len(name) > 100:
        raise ValueError(f"entrants: a name must have at most 100 characters, got {len(name)}")
    if name is not None and source == BASELINES:
        raise ValueError(f"entrants: {BASELINES!r} stands for several policies, so it takes no name")
    if ":" in source:
        return Entrant(name or source, source, "trainer")
    try:
        source = algorithm_name(source)
    except ValueError:
        return Entrant(name or source, source, "baseline")
    return Entrant(name or source, source, "algorithm")
