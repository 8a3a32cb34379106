"""From a suite, its entrants and their seeds to a list of runs."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from pm_agents.learning.settings import ALGORITHMS
from pm_agents.ranking.entrants import (
    BASELINES,
    LEARNING_KINDS,
    Entrant,
    distinct,
    left_out_sentences,
    obstacle,
)
from pm_agents.ranking.options import too_few_steps
from pm_agents.ranking.results import Record, Result, Run, grouped, instance_label
from pm_agents.ranking.running.parameters import changed_parameters, differing, system_digest
from pm_agents.ranking.running.pool import Job, LocalPool
from pm_agents.ranking.suites.suite import Instance, Suite
from pm_agents.rivals import RIVALS
from pm_envs.core.parameters import Notice, unknown
from pm_envs.registry import ENV_IDS, make_parameters, system_class

ByLabel = dict[str, list[Result]]


def system_module(env: str) -> str | None:
    """The module that a worker must import to know a user's environment. Ours need none."""
    if env in ENV_IDS:
        return None
    module = system_class(env).__module__
    if module == "__main__":
        raise ValueError("workers must be able to import the system; define and register it in a module")
    return module


def plan(
    suite: Suite, entrants: Sequence[Entrant], seeds: Sequence[int], stored: Sequence[Result], pool: LocalPool
) -> list[Run]:
    """List every run that is asked for, in an order that lets workers reuse what they have solved.

    The pool's workers find the built-in policies and look at the users' functions. A ValueError is raised if
    a parameter is wrong, an entrant is unknown or would train on the wrong parameters, or none can enter.
    """
    by_label = grouped(stored, lambda result: result.label)
    instances = [_as_stored(instance, by_label.get(instance.label, [])) for instance in suite.instances()]
    entrants = _described([suite.own_entrant(entrant) for entrant in entrants], pool)
    for entrant in entrants:
        suite.require_entrant(entrant)
    built_in = _built_in_names(instances, entrants, by_label, pool)

    runs = []
    for instance in instances:
        system = system_digest(instance.env, instance.parameters)
        for entrant in _entering(entrants, instance, built_in.get(instance.label, [])):
            learns = entrant.kind in LEARNING_KINDS
            for steps in suite.budgets if learns else [None]:
                run = Run(
                    suite=suite.name,
                    env=instance.env,
                    instance=instance.name,
                    parameters=instance.parameters,
                    system=system,
                    entrant=entrant.name,
                    kind=entrant.kind,
                    source=entrant.source,
                    code=entrant.code,
                    settings=_settings(suite, instance, entrant, steps),
                    budget=steps if suite.name else None,
                    seed=None,
                )
                runs += [run.model_copy(update={"seed": seed}) for seed in seeds] if learns else [run]

    systems = {instance_label(instance.env): instance.system for instance in instances}
    left_out = [words for each in entrants for words in left_out_sentences(each.name, each.source, systems)]
    if not runs:
        raise ValueError(" ".join(["entrants: none can enter.", *left_out]))
    for sentence in left_out:
        warnings.warn(sentence, Notice, stacklevel=5)
    return sorted(runs, key=lambda run: run.users_function or "")


def _as_stored(instance: Instance, results: Sequence[Result]) -> Instance:
    """The instance with only its changed parameters, and with the very bits that its stored results have."""
    try:
        system_module(instance.env)
        parameters = changed_parameters(instance.env, instance.parameters)
    except ValueError as error:
        raise ValueError(f"{instance.label}: {error}") from None
    defaults = make_parameters(instance.env, {})
    for result in results:
        if not differing(defaults | result.parameters, defaults | parameters):
            return replace(instance, parameters=result.parameters)
    return replace(instance, parameters=parameters)


def _entering(entrants: Sequence[Entrant], instance: Instance, built_in: list[str]) -> list[Entrant]:
    """Spell out `baselines`, and leave out the built-in policies and the rivals that do not fit here."""
    present: list[Entrant] = []
    for entrant in entrants:
        if entrant.source == BASELINES:
            present += [Entrant(name, name, "baseline") for name in built_in]
        elif entrant.kind != "baseline" or entrant.source in built_in:
            present.append(entrant)
    return [entrant for entrant in distinct(present) if not obstacle(entrant.source, instance.system)]


def _settings(suite: Suite, instance: Instance, entrant: Entrant, budget: int | None) -> Record:
    if entrant.kind == "algorithm":  # Fixed here, so that every worker trains with the same ones.
        return suite.settings(instance, entrant.source, budget)
    steps = budget and suite.steps_for(instance.system, budget)
    if budget and steps and entrant.source in RIVALS and steps < RIVALS[entrant.source].least_steps:
        raise too_few_steps(budget, entrant.source)
    if instance.parameters and set(entrant.arguments) & {"env", "env_id", "parameters"} == {"env_id"}:
        raise ValueError(
            f"entrants: {entrant.source} takes only env_id, so it would train on the defaults and not on the "
            f"parameters of {instance.label}; give it an argument named env or parameters"
        )
    # A function that could not be imported shows no arguments, and may take any.
    takes_steps = entrant.kind == "trainer" and ("steps" in entrant.arguments or not entrant.arguments)
    return {"steps": steps} if takes_steps and steps else {}


def _built_in_names(
    instances: Sequence[Instance], entrants: Sequence[Entrant], stored: ByLabel, pool: LocalPool
) -> dict[str, list[str]]:
    """Each instance's built-in policies, if any is asked for. An unknown name is refused."""
    wanted = [entrant.source for entrant in entrants if entrant.kind == "baseline"]
    if not wanted:
        return {}
    names, jobs = {}, {}
    for instance in instances:
        for result in stored.get(instance.label, []):  # Finding them anew can take a search.
            if result.baselines and not differing(result.parameters, instance.parameters):
                names[instance.label] = result.baselines
        if instance.label not in names:
            arguments = {"env": instance.env, "parameters": instance.parameters}
            jobs[Job("list_policies", arguments, system_module=system_module(instance.env))] = instance.label
    for job, answer in pool.map(jobs):
        if "error" in answer:
            raise ValueError(f"{jobs[job]}: cannot find its built-in policies: {answer['error']}")
        names[jobs[job]] = answer["names"]

    known = dict.fromkeys(chain(ALGORITHMS, RIVALS, [BASELINES], *names.values()))
    for source in wanted:
        if source not in known:
            raise unknown("entrant", source, [*known, "module:function"])
    return names


def _described(entrants: Sequence[Entrant], pool: LocalPool) -> list[Entrant]:
    """The entrants, with what a worker has seen of each rival and of each user's function."""
    sources = sorted({entrant.source for entrant in entrants if entrant.kind == "trainer"})
    jobs = [
        Job("describe", {"source": source}, owner=source.rpartition(":")[0] or None) for source in sources
    ]
    seen = {}
    for job, answer in pool.map(jobs):
        if "refusal" in answer:
            raise ValueError(f"entrants: {answer['refusal']}")
        if "error" not in answer:  # One that crashed or hung on import will fail its runs, and be listed so.
            seen[job.arguments["source"]] = answer
    return [replace(entrant, **seen.get(entrant.source, {})) for entrant in entrants]
