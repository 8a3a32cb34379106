"""KOutOfN's bounds on the published systems. `python -m benchmarks.components` prints the manual's table."""

import time

import gymnasium as gym

import pm_baselines
from benchmarks.timing import peak_bytes
from pm_envs.systems.components.system import published_parameters

# By (components, needed): SARSOP's bounds on the least cost, as published with the library imprl.
PUBLISHED = {
    (2, 1): "53.399 to 53.720",
    (2, 2): "193.398 to 193.466",
    (3, 1): "40.47 to 46.703",
    (3, 2): "127.23 to 145.059",
    (3, 3): "410.91 to 424.166",
    (4, 1): "43.67 to 51.825",
    (4, 2): "113.19 to 141.758",
    (4, 3): "272.84 to 309.061",
    (4, 4): "727.36 to 755.521",
}


def main() -> None:
    """Solve each system, within 30 CPU seconds or, with four components, 5 minutes."""
    pm_baselines.solve(gym.make("pm_envs/KOutOfN-v0"), seconds=0.1)  # Compiles the solver.
    print(
        "| components | `needed` | SARSOP, published | ours | apart | CPU s | peak MB |\n"
        + "| --- " * 7
        + "|"
    )
    for (components, needed), published in PUBLISHED.items():
        env = gym.make("pm_envs/KOutOfN-v0", **published_parameters(components, needed))
        began = time.process_time()
        best = pm_baselines.solve(env, seconds=280 if components == 4 else 28)
        seconds = time.process_time() - began
        ours, apart = f"{-best.upper:.3f} to {-best.lower:.3f}", f"{best.lower / best.upper - 1:.2%}"
        cells = [components, needed, published, ours, apart, f"{seconds:.0f}", f"{peak_bytes() / 1e6:,.0f}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
