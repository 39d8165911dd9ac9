"""The one exception for a user's mistake, and the checks that raise it."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do about it.

    Example:
        >>> import indus_prob as ip
        >>> ip.fit(["a b"], order=0)
        Traceback (most recent call last):
        indus_prob.errors.InputError: The order must be a whole number from 1 to 16, not 0.
    """


class NotApplicable(InputError):
    """The corpus is too small for a statistic, or lacks what it needs. A report leaves it out, with this reason."""


class CorpusWarning(UserWarning):
    """A corpus was read, but perhaps not as its author meant."""


class IntervalWarning(UserWarning):
    """Intervals were given, but may not cover at their level."""


class WeightWarning(UserWarning):
    """A score is a sum over the ways to fill gaps, and is no probability."""


def check_choice(what: str, value: object, choices: Collection[str]) -> None:
    """Refuse a name that is not one of `choices`, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return
    near = get_close_matches(str(value), list(choices), n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def check_whole(what: str, value: object, low: int, high: int | None = None) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or int(value) < low or (high is not None and int(value) > high):  # type: ignore[call-overload]
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{what} must be a whole number {span}, not {value!r}.")


def check_fraction(what: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{what} must be a number above 0 and below 1, not {value!r}.")
