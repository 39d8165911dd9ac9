"""Families by name. They add themselves, so that nothing in `models` imports one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

from indus_prob.corpus.signs import SignList
from indus_prob.errors import InputError, check_choice

ANY_ENDING = "*"

Family = str | Callable[..., Any]
"""A family's name, its subclass of `Model`, or the function that defines it."""

_classes: dict[str, Any] = {}
_built_in_modules: dict[str, str] = {}
_by_definition: dict[Callable[..., Any], Any] = {}
"""Each class under itself and under its function. A later family of the same name does not displace these."""
_readers: dict[str, str] = {}
_openers: dict[str, tuple[str, str]] = {}
_stand_ins: ContextVar[Mapping[str, Any]] = ContextVar("stand_ins")


def announce(name: str, module: str, reads: str | None = None) -> None:
    """Say which module defines a built-in family, and the ending of the files that its `read_format` opens."""
    _built_in_modules[name] = module
    if reads is not None:
        _readers[reads] = name


def announce_opener(name: str, module: str, class_name: str) -> None:
    """Say which class opens the files of the families whose `opens_as` is this name."""
    _openers[name] = module, class_name


def register(name: str, family: type, function: Callable[..., Any] | None = None) -> None:
    """Add a subclass of `Model`. Defining a name again replaces the earlier family, unless that is built in."""
    if is_built_in(name) and (function is not None or family.__module__ != _built_in_modules[name]):
        raise InputError(f"{name} is the name of a built-in family. Give yours another.")
    _classes[name] = _by_definition[family] = family
    if function is not None:
        _by_definition[function] = family


def is_built_in(name: str) -> bool:
    """Return whether a family was announced."""
    return name in _built_in_modules


def built_in_module(name: str) -> str:
    """Return the name of the module that defines a built-in family."""
    return _built_in_modules[name]


def user_families() -> list[str]:
    """List the families that the user's code has defined."""
    return [name for name in _classes if not is_built_in(name)]


def find_family(family: Family) -> Any:
    """Return a family's subclass of `Model`. Its `help` explains the family, its options and its methods.

    Args:
        family: The name of a family, such as `hmm`, or the function of a program.

    Example:
        >>> import indus_prob as ip
        >>> ip.find_family("hmm").Options().restarts
        8
    """
    if callable(family):
        if family not in _by_definition:
            name = getattr(family, "__name__", repr(family))
            raise InputError(f"{name} is no family. Put @ip.program above the function, or give a family's name.")
        return _by_definition[family]
    if isinstance(family, str) and family in _stand_ins.get({}):
        return _stand_ins.get()[family]
    try:
        check_choice("model family", family, {**_built_in_modules, **_classes})
    except InputError as error:
        raise InputError(f"{error} For a family of your own, name its file with --plugin.") from None
    if is_built_in(family):
        import_module(_built_in_modules[family])
    return _classes[family]


def family_reading(ending: str) -> Any:
    """Return the family that opens files with this ending."""
    return find_family(_readers.get(ending, _readers[ANY_ENDING]))


@contextmanager
def standing_in(stored: Mapping[str, Mapping[str, Any]]) -> Iterator[None]:
    """Inside the block, take these families as a file describes them, whatever code has their names now."""
    families = {}
    for name, description in stored.items():
        module, class_name = _openers[description["opens_as"]]
        families[name] = getattr(import_module(module), class_name).stand_in(name, description["options"])
    token = _stand_ins.set(families)
    try:
        yield
    finally:
        _stand_ins.reset(token)


def option_names(family: Family) -> list[str]:
    """List the options that a family takes."""
    return [option.name for option in fields(find_family(family).Options)]


def option_defaults(family: Family) -> dict[str, Any]:
    """Return a family's options with their defaults. One that has none gets Hydra's `???`."""
    return defaults_of(find_family(family).Options)


def defaults_of(options: Any) -> dict[str, Any]:
    """Return the fields of a class of options, with their defaults."""
    defaults = {}
    for option in fields(options):
        if option.default_factory is not MISSING:
            defaults[option.name] = option.default_factory()
        else:
            defaults[option.name] = "???" if option.default is MISSING else option.default
    return defaults


def build(family: Family, signs: SignList, options: Mapping[str, Any]) -> Any:
    """Make a model that has learnt nothing yet."""
    model_class = find_family(family)
    for name in options:
        check_choice(f"option of the {model_class.family} family", name, option_names(family))
    return model_class(signs, model_class.Options(**options))
