"""Sloan and Shanthikumar (2000): the 2 x 2,970 problems behind Table 5."""

import json
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any, NamedTuple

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
_CORRELATIONS = [("-0.02", "0.5"), ("-0.21", "0.5")]  # By experiment, with the gains over Methods 1 and 2.

Average = Callable[[np.ndarray], float]


class Comparisons(NamedTuple):
    """Method 3 against the others, in %, for each problem."""

    over_method_1: np.ndarray
    over_weighted_method_1: np.ndarray
    over_method_2: np.ndarray
    more_cleaning: np.ndarray
    """How much more time Method 1 spends cleaning."""


class _Printed(NamedTuple):
    """One experiment's three cells in a row of Table 5."""

    over_method_1: str
    over_method_2: str
    more_cleaning: str

    @classmethod
    def of(cls, row: list[str], experiment: int) -> "_Printed":
        return cls._make(row[3 * experiment : 3 * experiment + 3])


def data() -> dict[str, Any]:
    """Return the paper's parameter tables and its Table 5."""
    return json.loads(files(__package__).joinpath("sloan.json").read_text("utf-8"))


def _compare(problems: Problems) -> Comparisons:
    threshold = sequential_threshold(problems)
    method_1 = blind_flows(problems, threshold)
    method_2, method_3 = best_flows(problems, threshold), best_flows(problems)
    assert method_2 is not None and method_3 is not None

    def gain_over(flows: np.ndarray) -> np.ndarray:
        earned = problems.earned(flows)
        return 100 * (problems.earned(method_3.flows) - earned) / np.abs(earned)

    def cleaning_share(flows: np.ndarray) -> np.ndarray:
        return flows[..., -1].sum(axis=1)

    return Comparisons(
        over_method_1=gain_over(method_1),
        over_weighted_method_1=gain_over(blind_flows(problems, threshold, weighted=True)),
        over_method_2=gain_over(method_2.flows),
        more_cleaning=100 * (cleaning_share(method_1) / cleaning_share(method_3.flows) - 1),
    )


def study(track: Track) -> np.ndarray:
    """Solve all problems. The result's axes are the experiment, the field of `Comparisons` and `FACTORS`."""
    tables = data()
    wear = [stepwise_wear(chance) for chance in tables["chance_of_worsening"].values()]
    levels = [tables["mixes"], wear, tables["cleaning_costs"], tables["prices"]]
    shape = tuple(map(len, levels))
    # One problem for each combination of these four factors' levels.
    mix, transitions, cleaning_cost, prices = (
        np.array(values, float)[index.ravel()]
        for values, index in zip(levels, np.indices(shape), strict=True)
    )
    results = []
    matrices = tables["yields_experiment_1"] + tables["yields_experiment_2"]
    for matrix in track(matrices, f"{len(matrices) * len(mix):,} problems"):
        with_worst_condition = np.pad(matrix, ((0, 1), (0, 0)))
        yields = np.tile(with_worst_condition, (len(mix), 1, 1))
        results.append(_compare(Problems(transitions, yields, prices, cleaning_cost, mix)))
    return np.reshape(results, (2, -1, len(Comparisons._fields), *shape)).swapaxes(1, 2)


def trimmed_mean(values: np.ndarray) -> float:
    """Return the paper's average, which drops the highest and the lowest value."""
    return float(np.sort(values, axis=None)[1:-1].mean())


def sections(full: bool, track: Track) -> Iterator[Section]:
    """Recompute Table 5: for each experiment, overall and by the level of each factor."""
    tables = data()
    by_factor: list[tuple[str, str, Average, str]] = [
        ("Method 3 over Method 2", "over_method_2", trimmed_mean, _CLOSE),
        ("more time cleaning (plain mean)", "more_cleaning", np.mean, _CLOSE),
        ("Method 3 over Method 1", "over_method_1", trimmed_mean, _METHOD_1),
    ]
    for experiment, results in enumerate(study(track)):
        ours, title = Comparisons._make(results), f"Table 5, experiment {experiment + 1}"
        yield Section(title, _overall_rows(ours, tables["table_5"], experiment))
        for heading, field, average, note in by_factor:
            rows = []
            for axis, factor in enumerate(FACTORS):
                for level, printed_row in enumerate(tables["table_5"][factor]):
                    printed = getattr(_Printed.of(printed_row, experiment), field)
                    computed = average(getattr(ours, field).take(level, axis))
                    rows.append(
                        number(f"{factor} {_level_name(tables, factor, level)}", printed, computed, note)
                    )
            yield Section(f"{title}, by factor: {heading}, %", rows)


def _level_name(tables: dict[str, Any], factor: str, level: int) -> str:
    if factor == "wear":
        return list(tables["chance_of_worsening"])[level]
    if factor == "cleaning cost":
        return str(tables["cleaning_costs"][level])
    if factor == "prices":
        *_, dearer, cheapest = tables["prices"][level]
        return f"{dearer / cheapest - 1:.0%} apart"
    return str(level)


def _overall_rows(ours: Comparisons, table: dict[str, Any], experiment: int) -> list[Row]:
    rows = []
    summaries: dict[str, Average] = {"average": trimmed_mean, "maximum": np.max, "minimum": np.min}
    for name, summary in summaries.items():
        printed = _Printed.of(table[name], experiment)
        for rival, figure, gains, note in [
            ("Method 2", printed.over_method_2, ours.over_method_2, _CLOSE),
            ("Method 1", printed.over_method_1, ours.over_method_1, _METHOD_1),
            ("weighted Method 1", printed.over_method_1, ours.over_weighted_method_1, _METHOD_1),
        ]:
            rows.append(number(f"Method 3 over {rival}, {name} %", figure, summary(gains), note))

    cleaning, printed_cleaning = ours.more_cleaning, _Printed.of(table["average"], experiment).more_cleaning
    rows.append(number("more time cleaning, average %", printed_cleaning, trimmed_mean(cleaning), _UNTRIMMED))
    rows.append(number("more time cleaning, plain mean %", printed_cleaning, cleaning.mean(), _CLOSE))

    with_method_1, with_method_2 = _CORRELATIONS[experiment]
    for rival, figure, gains, note in [
        ("Method 1", with_method_1, ours.over_method_1, _METHOD_1),
        ("Method 2", with_method_2, ours.over_method_2, _CLOSE),
    ]:
        correlation = stats.pearsonr(cleaning.ravel(), gains.ravel()).statistic
        rows.append(number(f"its correlation with the gain over {rival}", figure, correlation, note))
    return rows
