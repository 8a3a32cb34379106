"""The causes of a log's failures. Those with too few for a law of their own are pooled."""

from dataclasses import dataclass, replace

import numpy as np

from pm_baselines.fitting.records.columns import read_labels
from pm_baselines.fitting.records.histories import Histories
from pm_baselines.fitting.records.log import Log
from pm_envs.core.wording import first_few

LEAST_FAILURES, _MOST_CAUSES = 5, 12
BLANK, POOLED = "(blank)", "(pooled)"


@dataclass(frozen=True)
class Causes:
    """What the numbers in `Lives.causes` stand for.

    Attributes:
        names: The name of each, from the commonest. Without a column of causes there is none.
        pooled: The causes that make up the last of those, if it is a pool.
        constant: The number of that pool, if even it has too few failures for more than a constant rate.
    """

    names: list[str]
    pooled: list[str]
    constant: int | None = None

    @property
    def notes(self) -> list[str]:
        """A sentence on the pool, if there is one."""
        if not self.pooled:
            return []
        names = first_few([repr(cause) for cause in self.pooled], most=8)
        rate = ", at a constant rate" if self.constant is not None else ""
        return [f"Causes with too few failures for a fit of their own were pooled{rate}: {names}."]


def with_causes(log: Log, histories: Histories) -> tuple[Histories, Causes]:
    """The histories with the cause of each failure. A blank is a cause like any other."""
    lives = histories.lives
    if not log.has("cause") or not lives.failed.any():
        return histories, Causes([], [])
    labels = read_labels(log.records, "cause", histories.last_records[lives.failed]).with_blank()
    failed, names = lives.taking(lives.failed), [name or BLANK for name in labels.names]
    counts = np.bincount(labels.codes, failed.counts)

    def has_enough(codes: np.ndarray) -> bool:
        own = failed.taking(np.isin(labels.codes, codes) & (failed.counts > 0))
        return own.failures >= LEAST_FAILURES and len(np.unique(own.upper)) > 1

    by_count = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    common = [code for code in by_count[:_MOST_CAUSES] if has_enough(code)]
    rare = by_count[~np.isin(by_count, common)]
    numbers = np.full(len(names), len(common) if len(rare) else 0)
    numbers[common] = range(len(common))
    causes = np.zeros(len(lives.causes), int)
    causes[lives.failed] = numbers[labels.codes]
    return replace(histories, lives=replace(lives, causes=causes)), Causes(
        names=[names[code] for code in common] + [POOLED] * bool(len(rare)),
        pooled=[names[code] for code in rare],
        constant=len(common) if common and len(rare) and not has_enough(rare) else None,
    )
