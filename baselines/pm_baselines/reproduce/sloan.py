"""Sloan and Shanthikumar (2000): the 2 x 2,970 problems behind Table 5."""

import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np
from scipy import stats

from pm_baselines.reproduce import Row, Section, Track, number
from pm_baselines.systems.products.methods import Problems, best_flows, blind_flows, sequential_threshold
from pm_envs.systems.products.product_yield import stepwise_wear

FACTORS = ("yields", "mix", "wear", "cleaning cost", "prices")
_METHOD_1 = (
    "Method 1 is ambiguous. Picking by the mix, as the text says, does not meet the mix in good units; "
    "weighting the picks so that it does is the other reading. Neither gives the printed figures."
)
_UNTRIMMED = "The paper says that all averages drop the two extremes, but its cleaning columns keep them."
_CLOSE = "The cause is not known. The paper prints its yields to four decimals, and may have used more."


def data() -> dict[str, Any]:
    return json.loads(files(__package__).joinpath("sloan.json").read_text("utf-8"))


def _compare(problems: Problems) -> np.ndarray:
    """For each problem, in %: Method 3 over Method 1, over its weighted form and over Method 2, and how much
    more time Method 1 spends cleaning than Method 3."""
    threshold = sequential_threshold(problems)
    second, third = best_flows(problems, threshold), best_flows(problems)
    assert second is not None and third is not None
    rivals = [blind_flows(problems, threshold), blind_flows(problems, threshold, weighted=True), second[0]]
    best, earned = problems.earned(third[0]), np.array([problems.earned(flows) for flows in rivals])
    cleaning = rivals[0][..., -1].sum(axis=1) / third[0][..., -1].sum(axis=1) - 1
    return 100 * np.vstack([(best - earned) / np.abs(earned), cleaning])


def study(track: Track) -> np.ndarray:
    """The four comparisons, by (experiment, comparison, *FACTORS)."""
    tables = data()
    wear = [stepwise_wear(chance) for chance in tables["chance_of_worsening"].values()]
    levels = [
        np.array(values, float)
        for values in (tables["mixes"], wear, tables["cleaning_costs"], tables["prices"])
    ]
    shape = tuple(map(len, levels))
    mix, transitions, cleaning_cost, prices = (
        values[index.ravel()] for values, index in zip(levels, np.indices(shape), strict=True)
    )
    results = []
    matrices = tables["yields_experiment_1"] + tables["yields_experiment_2"]
    for matrix in track(matrices, f"{len(matrices) * len(mix):,} problems"):
        yields = np.tile(np.pad(matrix, ((0, 1), (0, 0))), (len(mix), 1, 1))
        results.append(_compare(Problems(transitions, yields, prices, cleaning_cost, mix)))
    return np.reshape(results, (2, -1, 4, *shape)).swapaxes(1, 2)


def trimmed_mean(values: np.ndarray) -> float:
    """The paper's average, which drops the highest and the lowest value."""
    return float(np.sort(values, axis=None)[1:-1].mean())


def _mean(values: np.ndarray) -> float:
    return float(values.mean())


def _overall(results: np.ndarray, printed: dict[str, list[str]], correlations: tuple[str, str]) -> list[Row]:
    first, weighted, second, cleaning = results
    rows = []
    summaries: dict[str, Any] = {"average": trimmed_mean, "maximum": np.max, "minimum": np.min}
    for name, summary in summaries.items():
        over_first, over_second, _ = printed[name]
        rows += [
            number(f"Method 3 over Method 2, {name} %", over_second, summary(second), _CLOSE),
            number(f"Method 3 over Method 1, {name} %", over_first, summary(first), _METHOD_1),
            number(f"Method 3 over weighted Method 1, {name} %", over_first, summary(weighted), _METHOD_1),
        ]
    rows += [
        number("more time cleaning, average %", printed["average"][2], trimmed_mean(cleaning), _UNTRIMMED),
        number("more time cleaning, plain mean %", printed["average"][2], cleaning.mean(), _CLOSE),
    ]
    for method, gains, value, note in [
        (1, first, correlations[0], _METHOD_1),
        (2, second, correlations[1], _CLOSE),
    ]:
        correlation = stats.pearsonr(cleaning.ravel(), gains.ravel()).statistic
        rows.append(number(f"its correlation with the gain over Method {method}", value, correlation, note))
    return rows


def sections(full: bool, track: Track) -> Iterator[Section]:
    tables = data()
    names = {"wear": list(tables["chance_of_worsening"]), "cleaning cost": tables["cleaning_costs"]}
    names["prices"] = [f"{row[-2] / row[-1] - 1:.0%} apart" for row in tables["prices"]]
    for experiment, results in enumerate(study(track)):
        columns, table = slice(3 * experiment, 3 * experiment + 3), tables["table_5"]
        printed = {name: table[name][columns] for name in ("average", "maximum", "minimum")}
        correlations = [("-0.02", "0.5"), ("-0.21", "0.5")][experiment]
        yield Section(f"Table 5, experiment {experiment + 1}", _overall(results, printed, correlations))
        for title, comparison, column, average, note in [
            ("Method 3 over Method 2", 2, 1, trimmed_mean, _CLOSE),
            ("more time cleaning (plain mean)", 3, 2, _mean, _CLOSE),
            ("Method 3 over Method 1", 0, 0, trimmed_mean, _METHOD_1),
        ]:
            rows = [
                number(
                    f"{factor} {names[factor][level] if factor in names else level}",
                    row[columns][column],
                    average(results[comparison].take(level, axis)),
                    note,
                )
                for axis, factor in enumerate(FACTORS)
                for level, row in enumerate(table[factor])
            ]
            yield Section(f"Table 5, experiment {experiment + 1}, by factor: {title}, %", rows)
