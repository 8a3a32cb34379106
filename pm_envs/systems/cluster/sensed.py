"""The parameters of the systems whose conditions are hidden: the hidden tool and the hidden chamber."""

from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from pm_envs.core.parameters import Stochastic, require_shape
from pm_envs.systems.cluster.process import Process, named_matrix


class Sensed(Process):
    """Chambers whose condition shows only through symbols and scrap."""

    emissions: Annotated[Stochastic, named_matrix("emissions")] = Field(default=cast(Any, "Q3"))
    """The chance of each symbol in each condition: Q1 to Q5, a matrix, or one of these for each chamber."""
    observation: Literal["belief", "symbols"] = "belief"
    """Whether the agent gets the Bayes filter, or only what was seen."""

    @model_validator(mode="after")
    def _check_emissions(self) -> Self:
        shape = (self.conditions, "symbols")
        require_shape("emissions", self.emissions, shape, (self.chamber_count, *shape))
        return self

    def _model_fields(self) -> dict[str, Any]:
        return super()._model_fields() | {"hidden": True}

    def _emission_matrices(self) -> np.ndarray:
        return self.emissions

    def _block_widths(self) -> dict[str, int]:
        chambers, widths = self.chamber_count, super()._block_widths()
        if self.observation == "belief":
            return widths | {"paper_belief": widths["condition"], "reading": chambers}
        del widths["condition"]
        widths["symbol"] = chambers * self.emissions.shape[-1]
        return widths | dict.fromkeys(("finished", "scrapped", "failed", "operation"), chambers)
