"""The decorator that makes a function a family."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, fields
from functools import partial
from typing import Any

from indus_prob.errors import InputError
from indus_prob.families.program.model import Program
from indus_prob.families.program.settings import Settings

_RESERVED = ("family", "device", *(field.name for field in fields(Settings)))


def program(function: Callable[..., Any] | None = None, /, **settings: Any) -> Any:
    """Make a family of `function(signs, ...)`, which samples parameters and returns a distribution over texts.

    The family has the function's name, and its keywords are options. One that is named `corpus` is given the training
    texts. `@program(inference="map")` changes the defaults of `Settings`. The function itself is returned unchanged.
    """
    if function is None:
        return partial(program, **settings)
    name = getattr(function, "__name__", "")
    if not inspect.isfunction(function) or not name.isidentifier():
        raise InputError("Put @ip.program above a function that is written with `def`. Its name is the family's.")
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].name == "corpus":
        raise InputError(f"The program {name} must take the sign list first, as in `def {name}(signs)`.")
    keywords = {}
    for parameter in parameters[1:]:
        if parameter.name in _RESERVED:
            raise InputError(f"The program {name} has a keyword `{parameter.name}`, which `fit` keeps. Rename it.")
        if parameter.name == "corpus":
            continue
        if parameter.default is parameter.empty:
            raise InputError(f"The program {name} needs a default for `{parameter.name}`, which is one of its options.")
        keywords[parameter.name] = parameter.default
    known = asdict(Settings())
    if unknown := sorted(set(settings) - set(known)):
        raise InputError(f"@ip.program has no setting `{unknown[0]}`. Choose from: {', '.join(known)}.")
    Settings(**settings)
    guide = settings.pop("guide") if callable(settings.get("guide")) else None
    Program.define(name, settings | keywords, function, guide)
    return function
