"""Logs that the environments generate, as rows of (machine, time, event, operation, value)."""

import csv
from datetime import datetime, timedelta

import gymnasium as gym
import numpy as np

import pm_envs  # noqa: F401
from pm_envs.core.phases import IN_CM, WORKING


def play(name, parameters, machines, steps, seed, choose):
    """Each step's number, and the info before it, the actions and the info after it."""
    env = gym.make_vec(f"pm_envs/{name}-v0", machines, max_episode_steps=-1, **parameters)
    rng, info = np.random.default_rng(seed), env.reset(seed=seed)[1]
    for step in range(steps):
        actions = choose(info, rng) * info["action_mask"][:, -1] * (env.single_action_space.n - 1)
        after = env.step(actions.astype(int))[4]
        yield step, info, actions, after
        info = after


def buffer_log(parameters, machines, steps, seed, name="BufferSlowRepair", pm_chance=0.15):
    rows = []

    def choose(info, rng):
        return (info["condition"] > 0) & (rng.random(machines) < pm_chance)

    for step, old, actions, new in play(name, parameters, machines, steps, seed, choose):
        for i in range(machines):
            if old["repair"][i] == WORKING:
                event = "PM" if actions[i] else "failure" if new["repair"][i] == IN_CM else "inspection"
                rows.append((i, step, event, "", new["condition"][i] if event == "inspection" else ""))
            elif old["repair"][i] == IN_CM and new["repair"][i] == WORKING:
                rows.append((i, step, "repair", "", ""))
    return rows


def chamber_log(parameters, machines, steps, seed, seen, pm_chance=0.1):
    """`seen` is `condition` or `symbol`. PM is likelier after a high symbol."""
    rows = []
    names = list(gym.make("pm_envs/HiddenChamber-v0", **parameters).unwrapped.system.operations)

    def choose(info, rng):
        return rng.random(machines) < pm_chance * (info["symbol"] > 2)

    for step, _, _, new in play("HiddenChamber", parameters, machines, steps, seed, choose):
        columns = (new[key].tolist() for key in ("pm", "failed", "last_operation", seen))
        for i, (pm, failed, operation, value) in enumerate(zip(*columns, strict=True)):
            event = "PM" if pm else "failure" if failed else "run"
            rows.append((i, step, event, "" if pm else names[operation], "" if failed else value))
    return rows


def age_log(parameters, machines, steps, seed, pm_age):
    """A PM at `pm_age` steps censors the life, and so does the end of the log."""
    rows, length = [], parameters.get("time_step", 0.02)
    played = play("AgeReplacement", parameters, machines, steps, seed, lambda info, _: info["age"] >= pm_age)
    for step, old, actions, new in played:
        for i in np.flatnonzero(old["repair"] == WORKING):
            if actions[i]:
                rows.append((i, step, "PM", "", round(old["age"][i] * length, 9)))
            elif new["repair"][i] == IN_CM or step == steps - 1:
                event = "failure" if new["repair"][i] == IN_CM else "running"
                rows.append((i, step, event, "", round((old["age"][i] + 1) * length, 9)))
    return rows


def write_log(path, rows, seen, minutes=60, spelling="%Y-%m-%d %H:%M", shuffled=True):
    """With dates, and unless told otherwise out of time order."""
    order = np.random.default_rng(0).permutation(len(rows)) if shuffled else range(len(rows))
    start, operations = datetime(2025, 1, 6), any(row[3] for row in rows)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["machine", "time", "event", *["operation"] * operations, seen])
        for machine, step, event, operation, value in (rows[k] for k in order):
            time = (start + timedelta(minutes=minutes * step)).strftime(spelling)
            writer.writerow([f"M{machine + 1}", time, event, *[operation] * operations, value])
    return path
