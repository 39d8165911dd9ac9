"""The decorator that makes a function a family."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from indus_prob.errors import InputError
from indus_prob.families.program.model import Program
from indus_prob.families.program.settings import YIELDING, Settings

_SETTINGS = [setting.name for setting in fields(Settings)]
_RESERVED = {"family", "device", *_SETTINGS} - set(YIELDING)


def program(function: Callable[..., Any] | None = None, /, **settings: Any) -> Any:
    """Make a Pyro program a family, which `fit`, the commands and the sweeps then know by the function's name.

    The function takes the sign list, samples its parameters, and returns a distribution of `indus_prob.distributions`.
    It does not observe the texts: `fit` does. Its keywords are the family's options. A parameter named `corpus` is
    given the training texts, and one named `groups` the names of the groups.

    Args:
        function: The program, written with `def`.
        **settings: Other defaults for the options that every program has, such as `inference="map"` or `by="site"`.

    Returns:
        The function itself, unchanged.

    Example:
        >>> import pyro, torch, indus_prob as ip
        >>> from indus_prob.distributions import MarkovChain
        >>> @ip.program(inference="map", steps=30)
        ... def unigram(signs, prior=2.0):
        ...     shares = pyro.sample("shares", pyro.distributions.Dirichlet(torch.full([len(signs) + 1], prior)))
        ...     return MarkovChain(shares)
        >>> ip.fit(["a a b", "a a"], unigram).restore("a ?")[0].readings[0].signs
        ['a', 'a']
    """
    if function is None:
        return partial(program, **settings)
    name = getattr(function, "__name__", "")
    if not inspect.isfunction(function) or not name.isidentifier():
        raise InputError("Put @ip.program above a function that is written with `def`. Its name is the family's.")
    if unknown := sorted(set(settings) - set(_SETTINGS)):
        raise InputError(f"@ip.program has no setting `{unknown[0]}`. Choose from: {', '.join(_SETTINGS)}.")
    Settings(**settings)
    keywords = _keywords(function, is_by_group=settings.get("by") is not None)
    if clashes := sorted(set(keywords) & {*_RESERVED, *settings}):
        raise InputError(f"The program {name} has a keyword `{clashes[0]}`, which `fit` keeps. Rename it.")
    guide = settings.pop("guide") if callable(settings.get("guide")) else None
    Program.define(name, settings | keywords, function, guide, list(keywords))
    return function


def _keywords(function: Callable[..., Any], is_by_group: bool) -> dict[str, Any]:
    """Return the function's own options, with their defaults."""
    name = function.__name__
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].name in ("corpus", "groups"):
        raise InputError(f"The program {name} must take the sign list first, as in `def {name}(signs)`.")
    keywords = {}
    for parameter in parameters[1:]:
        has_default = parameter.default is not parameter.empty
        if parameter.name == "corpus" or (parameter.name == "groups" and (is_by_group or not has_default)):
            continue
        if not has_default:
            raise InputError(f"The program {name} needs a default for `{parameter.name}`, which is one of its options.")
        keywords[parameter.name] = parameter.default
    return keywords
