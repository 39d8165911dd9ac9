"""Warning of a long training before it begins."""

import math
import warnings

_LONG_MINUTES = 10


def warn_if_long(family: str, seconds: float, remedy: str) -> None:
    """Warn of a training that is estimated to take `seconds` on one core, if that is long.

    The estimate comes from the sizes of the corpus and the model, and not from a clock, so every machine agrees.
    """
    minutes = math.ceil(seconds / 60)
    if minutes > _LONG_MINUTES:
        estimate = f"Training this {family} model will take about {minutes:,} min on one core."
        warnings.warn(f"{estimate} {remedy}", RuntimeWarning, stacklevel=2)
