"""What a model with a posterior over its parameters adds to the contract."""

from typing import Any, NamedTuple

import numpy as np

from indus_prob.errors import InputError, check_fraction
from indus_prob.models.base import Model
from indus_prob.models.results import Restorations

TRUSTED_R_HAT = 1.1


class Interval(NamedTuple):
    """A posterior mean, and a central credible interval."""

    mean: float
    low: float
    high: float


class Credible(Model):
    """A model that gives credible intervals."""

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """For each reading of each text of this model's own `restore`."""
        raise NotImplementedError

    def interval_notes(self) -> list[str]:
        """What a user should know of the intervals. It raises if this model has none."""
        return []

    def check_own(self, restored: Restorations) -> None:
        """Refuse results that another model gave."""
        ours = isinstance(restored, Restorations) and restored.signs == self.signs
        if not ours or not np.allclose(restored.log_prob, self.infer(restored.lattice, 0, 0).log_prob, 0, 1e-3):
            raise InputError("Intervals need the whole result of this model's own `restore`. Call that, and pass it.")


def central_bounds(draws: Any, level: float) -> Any:
    """The low and the high end of the central interval, over the first axis of `draws`."""
    check_fraction("level (--interval)", level)
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull").tolist()
