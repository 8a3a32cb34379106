"""Who takes part, and the runs that follow from that."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pm_agents.settings import algorithm_name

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
        pairs = [(name, _text(entry)) for name, entry in given.items()]
    else:
        texts = [_text(given)] if isinstance(given, str) or callable(given) else map(_text, given)
        # At the last "=", because a name may hold one and a source cannot.
        pairs = [tuple(text.rsplit("=", 1)) if "=" in text else (None, text) for text in texts]  # type: ignore[misc]
    entrants: dict[str, Entrant] = {}
    for name, source in pairs:
        entrant = _entrant(name, source.strip())
        if entrants.setdefault(entrant.name, entrant) != entrant:
            raise ValueError(f"entrants: two are named {entrant.name!r}; use NAME=module:function")
    if not entrants:
        raise ValueError("entrants: must name at least one, got none")
    return list(entrants.values())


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
