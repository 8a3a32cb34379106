"""Random lengths of time, in real time and in whole periods."""

import math


def draw(duration, rng):
    """Draw from a duration dict. A plain number is a constant."""
    if not isinstance(duration, dict):
        return duration
    match duration["kind"]:
        case "constant":
            return duration["value"]
        case "exponential":
            return rng.expovariate(1 / duration["mean"])
        case "uniform":
            return rng.uniform(duration["low"], duration["high"])
        case "erlang" | "gamma":
            return rng.gammavariate(duration["shape"], duration["mean"] / duration["shape"])
        case "weibull":
            return rng.weibullvariate(duration["scale"], duration["shape"])
        case "lognormal":  # mean and sd are those of the duration, not of its logarithm
            variance = math.log(1 + (duration["sd"] / duration["mean"]) ** 2)
            return rng.lognormvariate(math.log(duration["mean"]) - variance / 2, math.sqrt(variance))
    raise ValueError(f"unknown kind of duration: {duration}")


def mean(duration):
    """The mean of a duration dict, or a plain number itself."""
    if not isinstance(duration, dict):
        return duration
    match duration["kind"]:
        case "constant":
            return duration["value"]
        case "uniform":
            return (duration["low"] + duration["high"]) / 2
        case "weibull":
            return duration["scale"] * math.gamma(1 + 1 / duration["shape"])
    return duration["mean"]


def entry(values, index, ndim=0):
    """Look up an optional leading axis whose last entry holds for all later indices.

    `ndim` is the number of axes that `values` has without that axis.
    """
    axes, inner = 0, values
    while isinstance(inner, list | tuple):
        axes, inner = axes + 1, inner[0]
    return values if axes == ndim else values[min(index, len(values) - 1)]


def periods_until_success(chances, rng):
    """Count tries up to the first success. `chances` is a number, or one per try with the last holding."""
    chances = chances if isinstance(chances, list | tuple) else [chances]
    tries = 1
    while rng.random() >= chances[min(tries, len(chances)) - 1]:
        if tries >= len(chances) and chances[-1] == 0:
            return math.inf
        tries += 1
    return tries
