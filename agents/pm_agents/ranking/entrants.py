"""Who takes part: our algorithms, their rivals, the built-in policies, and the users' own functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pm_agents.learning.settings import ALGORITHMS, FLEET_ALGORITHMS, algorithm_name
from pm_agents.rivals import RIVALS
from pm_envs.core.system import System
from pm_envs.systems.fleet.system import Fleet

BASELINES = "baselines"  # Stands for all of an environment's built-in policies.
LONGEST_NAME = 100
CHANGED_ALGORITHMS = ("ppo", "dqn")
HOW_THEY_DIFFER = (
    "In their standard setting, our ppo and dqn are not the textbook's: both weigh each state's errors by "
    "its learnt noise and see each observation through extra local features, on scaled rewards from many "
    "copies, and dqn also has dueling, advantage learning, Boltzmann exploration and Muon updates."
)
"""Every report that shows one of the `CHANGED_ALGORITHMS` says this, as do the README and the manual."""
HOW_THEY_SHARE_CREWS = (
    "On a fleet, our ppo and dqn give the crews to the highest bids of one network that the machines share, "
    "and learn from each machine's own cost; in dqn, a machine also pays the highest losing bid for a crew."
)

Kind = Literal["algorithm", "trainer", "policy", "baseline"]
"""One of our algorithms, a rival or a user's trainer, a user's fixed policy, or a built-in policy."""
LEARNING_KINDS = ("algorithm", "trainer")
Entry = str | Callable[..., Any]
"""An entrant as the user gives it: `[NAME=]WHO`, or a function."""


@dataclass(frozen=True)
class Entrant:
    """One participant."""

    name: str
    """What the report calls it."""
    source: str
    """An algorithm, a rival, a built-in policy, or `module:function`."""
    kind: Kind
    """A user's function counts as a trainer until a worker has seen its signature."""
    code: str | None = None
    """A digest of the file that holds a user's function, once a worker has seen it."""
    arguments: Sequence[str] = ()
    """The names of that function's arguments."""


def parse_entrants(given: Entry | Iterable[Entry] | Mapping[str, Entry]) -> list[Entrant]:
    """Read the `entrants` argument of `leaderboard`, or raise a ValueError that says what is wrong."""
    if isinstance(given, Mapping):
        entrants = [_entrant(name, _as_text(entry)) for name, entry in given.items()]
    else:
        entrants = []
        for entry in [given] if isinstance(given, str) or callable(given) else given:
            # Split at the last "=", because a name may hold one and a source cannot.
            name, equals, source = _as_text(entry).rpartition("=")
            entrants.append(_entrant(name if equals else None, source.strip()))
    if not entrants:
        raise ValueError("entrants: must name at least one, got none")
    return distinct(entrants)


def distinct(entrants: Iterable[Entrant]) -> list[Entrant]:
    """Drop repeats of an entrant, and refuse two different entrants with one name."""
    by_name: dict[str, Entrant] = {}
    for entrant in entrants:
        if by_name.setdefault(entrant.name, entrant) != entrant:
            raise ValueError(f"entrants: two are named {entrant.name!r}; give one another with NAME=")
    return list(by_name.values())


def how_they_differ(envs: Iterable[str]) -> str:
    """How the `CHANGED_ALGORITHMS` differ from the textbook's on these environments."""
    sentences = {HOW_THEY_SHARE_CREWS if env == "pm_envs/Fleet-v0" else HOW_THEY_DIFFER for env in envs}
    return " ".join(sorted(sentences))


def obstacle(source: str, system: System) -> str | None:
    """Why an entrant is left out on a system, or None if it enters."""
    if isinstance(system, Fleet) and source in ALGORITHMS and source not in FLEET_ALGORITHMS:
        return f"a fleet is trained by {' or '.join(FLEET_ALGORITHMS)}"
    return RIVALS[source].obstacle(system) if source in RIVALS else None


def left_out_sentences(entrant: str, source: str, systems: Mapping[str, System]) -> list[str]:
    """Where an entrant is left out and why, given a system of each environment by its name."""
    causes = {name: obstacle(source, system) for name, system in systems.items()}
    sentences = []
    for cause in dict.fromkeys(filter(None, causes.values())):
        names = ", ".join(name for name in causes if causes[name] == cause)
        sentences.append(f"The entrant {entrant} is left out of {names}: {cause}.")
    return sentences


def _as_text(entry: Entry) -> str:
    """A function becomes `module:function`, since another process must find it."""
    if isinstance(entry, str):
        return entry
    module, name = getattr(entry, "__module__", None), getattr(entry, "__qualname__", None)
    if module in (None, "__main__") or name is None or "<" in name:  # As in <lambda> and <locals>.
        raise ValueError(f"entrants: workers must be able to import {entry!r}; define it in a module")
    return f"{module}:{name}"


def _entrant(name: str | None, source: str) -> Entrant:
    if name is not None:
        _check_name(name, source)
    if ":" in source or source in RIVALS:
        return Entrant(name or source, source, "trainer")
    try:
        algorithm = algorithm_name(source)
    except ValueError:
        return Entrant(name or source, source, "baseline")
    return Entrant(name or algorithm, algorithm, "algorithm")


def _check_name(name: str, source: str) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise ValueError(f"entrants: a name must be printable text on one line, got {name!r}")
    if len(name) > LONGEST_NAME:
        raise ValueError(f"entrants: a name must have at most {LONGEST_NAME} characters, got {len(name)}")
    if source == BASELINES:
        raise ValueError(f"entrants: {BASELINES!r} stands for several policies, so it takes no name")
