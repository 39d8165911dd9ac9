"""The protocol of a model that has a posterior over its parameters, and so gives credible intervals."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from indus_prob.errors import InputError, check_fraction
from indus_prob.models.fields import Fitted
from indus_prob.models.results import Restorations

TRUSTED_R_HAT = 1.1


class Interval(NamedTuple):
    """A posterior mean, and a central credible interval."""

    mean: float
    low: float
    high: float


@runtime_checkable
class Credible(Protocol):
    """A model that gives credible intervals for its readings."""

    def restoration_intervals(
        self, restored: Restorations, level: float = 0.9, *, seed: int = 0
    ) -> list[list[Interval]]:
        """Return an interval for each reading of each text that this model's `restore` gave."""

    def interval_notes(self) -> list[str]:
        """Return what a user should know of the intervals, or raise if this fit has none."""


def check_restored_by(model: Fitted, restored: Restorations) -> None:
    """Refuse results that another model gave."""
    if isinstance(restored, Restorations) and restored.signs == model.signs:
        log_probs = model.infer(restored.lattice, 0, 0).log_prob - restored.lattice.log_scales
        if np.allclose(restored.log_prob, log_probs, rtol=0, atol=1e-3):
            return
    raise InputError("Intervals need the whole result of this model's own `restore`. Call that, and pass it.")


def central_bounds(draws: Any, level: float) -> Any:
    """Return the low and the high ends of the central interval, over the first axis of `draws`."""
    check_fraction("level (--interval)", level)
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull").tolist()
