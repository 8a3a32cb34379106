"""Lives, of which each ended in failure or is censored: it is only known to have lasted so long."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Lives:
    """What is known of the age at failure of some groups of units. Each array has a value for each group.

    Attributes:
        lower: They were known to work up to this age.
        upper: They had failed by this age. It equals `lower` for an exact age, and is infinite if censored.
        entries: The age from which they were observed. Units that failed earlier are not in the records.
        counts: The number of units, or a weight.
    """

    lower: np.ndarray
    upper: np.ndarray
    entries: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls,
        ages: np.ndarray,
        failed: np.ndarray,
        entries: np.ndarray | float = 0,
        counts: np.ndarray | float = 1,
    ) -> "Lives":
        """Lives that ended at exact ages, in failure or not."""
        return cls(
            ages, np.where(failed, ages, np.inf), entries + np.zeros(len(ages)), counts + np.zeros(len(ages))
        )

    @property
    def failed(self) -> np.ndarray:
        """Whether each group's life ended in failure."""
        return np.isfinite(self.upper)

    @property
    def failures(self) -> int:
        """The number of units that failed."""
        return round(self.counts[self.failed].sum())

    @property
    def censored(self) -> int:
        """The number of units that did not."""
        return round(self.counts[~self.failed].sum())

    def taking(self, kept: np.ndarray) -> "Lives":
        """The groups that a mask keeps."""
        return Lives(self.lower[kept], self.upper[kept], self.entries[kept], self.counts[kept])

    def joined(self, other: "Lives") -> "Lives":
        """These groups and then the other's."""
        return Lives(**{name: np.append(own, vars(other)[name]) for name, own in vars(self).items()})

    def merged(self) -> "Lives":
        """The same lives, with equal groups joined, and without those that say nothing."""
        useful = self.taking((self.counts > 0) & (self.failed | (self.lower > self.entries)))
        rows, places = np.unique(
            np.c_[useful.lower, useful.upper, useful.entries], axis=0, return_inverse=True
        )
        lower, upper, entries = rows.T
        return Lives(lower, upper, entries, np.bincount(places.ravel(), useful.counts, len(rows)))

    def in_steps(self, step: float) -> "Lives":
        """The same lives, if a failure is known only to have come within the step that its age ends."""
        is_exact = self.lower == self.upper
        return replace(
            self, lower=np.where(is_exact, np.maximum(self.lower - step, self.entries), self.lower)
        )


@dataclass(frozen=True)
class Running:
    """A machine that still runs."""

    machine: str
    age: float
    time: float | None
    """When it had that age, in the log's times."""


@dataclass(frozen=True)
class Histories:
    """All that a log of lifetimes says."""

    lives: Lives
    running: list[Running]
    unit: str | None
    """The unit of the ages, if it has a name."""
    source: str
    """What the ages come from: `age`, `meter` or `time`."""
    notes: list[str] = field(default_factory=list)
