"""Refusing at once to begin a training that would take too long."""

import math
from numbers import Real

from indus_prob.errors import InputError

DEFAULT_MAX_MINUTES = 10


def check_max_minutes(value: object) -> None:
    """Refuse an option `max_minutes` that is neither a number above 0 nor None."""
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf
    ):
        raise InputError(f"max_minutes must be a number above 0, or null for no limit, not {value!r}.")


def check_duration(family: str, seconds: float, max_minutes: float | None, remedy: str) -> None:
    """Refuse a training whose estimated time is over the limit.

    The estimate comes from the sizes of the corpus and the model, and not from a clock, so every machine agrees.
    """
    if max_minutes is not None and seconds > 60 * max_minutes:
        raise InputError(
            f"Training this {family} model would take about {math.ceil(seconds / 60):,} min on one core, and the "
            f"option max_minutes is {max_minutes:g}. {remedy} To wait for it, set max_minutes=null."
        )
