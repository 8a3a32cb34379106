"""How well `advise` keeps its word. `python -m benchmarks.advice` prints the manual's figures."""

import math
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import gymnasium as gym
import numpy as np

from pm_baselines import best_replacement_age, solve
from pm_baselines.fitting import advise
from pm_envs.systems.machine import Machine

LOGS, LIVES = 200, 40
PM_COST, CM_COST, SCALE = 200, 1000, 100
CASES = {
    "shape 2.5, all failed": (2.5, math.inf),
    "shape 1.8, all failed": (1.8, math.inf),
    "shape 3, PM at 90": (3, 90),
}


def written(path: Path, header: str, rows: Iterable[str]) -> Path:
    """Write a log, and return its path."""
    path.write_text("\n".join([header, *rows]), "utf-8")
    return path


def age_log(path: Path, rng: np.random.Generator, shape: float, pm_age: float, lives: int) -> Path:
    """A log of Weibull lives, each of which a PM ends at `pm_age`."""
    ages = SCALE * rng.weibull(shape, lives)
    return written(path, "age,event", (f"{age},failure" if age < pm_age else f"{pm_age},pm" for age in ages))


def grade_log(path: Path, rng: np.random.Generator, lives: int) -> Path:
    """A log of the default Machine-v0 run to failure, with an inspection in every period."""
    wear, rows = Machine().transitions, ["new,"]
    for _ in range(lives):
        grade = 0
        while (grade := rng.choice(len(wear), p=wear[grade])) < len(wear) - 1:
            rows.append(f"inspection,{grade}")
        rows.append("failure,")
    return written(path, "event,condition", rows)


def holds(interval: tuple, limit: float) -> bool:
    """Whether an interval of limits, in which None is never, holds this one."""
    low, high = (math.inf if end is None else end for end in interval)
    return low <= limit <= high


def main(path: Path) -> None:
    """Count the intervals that hold the true best limit, and time the advice on long logs."""
    rng = np.random.default_rng(2026)
    print(f"| log of {LIVES} lives | intervals that hold the best limit, of {LOGS} | warnings of a bad fit |")
    print("| --- " * 3 + "|")
    for name, (shape, pm_age) in CASES.items():
        lifetime = {"kind": "weibull", "shape": shape, "scale": SCALE}
        times = {"time_step": 1, "pm_time": 0, "cm_time": 0}
        env = gym.make(
            "pm_envs/AgeReplacement-v0", lifetime=lifetime, pm_cost=PM_COST, cm_cost=CM_COST, **times
        )
        answers = [advise(age_log(path, rng, shape, pm_age, LIVES), PM_COST, CM_COST) for _ in range(LOGS)]
        report(name, answers, best_replacement_age(env)[0])
    costs = {"pm_cost": PM_COST, "cm_cost": CM_COST, "pm_time": 0, "cm_time": 0, "operating_cost": 0}
    answers = [advise(grade_log(path, rng, LIVES), **costs) for _ in range(LOGS)]
    report("Machine-v0's eight grades", answers, solve(Machine(**costs)).control_limits[0])

    for name, make in {
        "ages": lambda: age_log(path, rng, 2.5, 120, 10_000),
        "grades": lambda: grade_log(path, rng, 320),
    }.items():
        rows, start = len(make().read_text("utf-8").splitlines()) - 1, time.process_time()
        advise(path, PM_COST, CM_COST)
        print(f"{rows:,} rows of {name}: {time.process_time() - start:.1f} CPU s")


def report(name: str, answers: list, true_limit: float) -> None:
    """Print a row of the table."""
    held = sum(holds(answer.limit_interval, true_limit) for answer in answers)
    print(f"| {name} | {held} | {sum(answer.fit['fits_badly'] for answer in answers)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "log.csv"))
