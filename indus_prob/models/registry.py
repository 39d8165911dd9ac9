"""Families by name. They add themselves, so nothing in `models` imports one."""

from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from indus_prob.corpus.signs import SignList
from indus_prob.errors import InputError, check_choice

ANY_ENDING = "*"

_families: dict[str, Any] = {}
_modules: dict[str, str] = {}
_readers: dict[str, str] = {}


def announce(name: str, module: str, reads: str | None = None) -> None:
    """Say which module defines a family, and the ending of the files that its `read_format` opens."""
    _modules[name] = module
    if reads is not None:
        _readers[reads] = name


def register(name: str, family: type) -> None:
    """Called for each subclass of `Model` that names a family."""
    _families[name] = family


def find_family(name: str) -> Any:
    """The subclass of `Model` with that name."""
    if isinstance(name, str) and name in _modules:
        import_module(_modules[name])
    try:
        check_choice("model family", name, {**_modules, **_families})
    except InputError as error:
        raise InputError(f"{error} For a family of your own, name its file with --plugin.") from None
    return _families[name]


def family_reading(ending: str) -> Any:
    """The family that opens files with this ending."""
    return find_family(_readers.get(ending, _readers[ANY_ENDING]))


def option_names(family: str) -> list[str]:
    """The options that a family takes."""
    return [field.name for field in fields(find_family(family).Options)]


def build(family: str, signs: SignList, options: Mapping[str, Any]) -> Any:
    """A model that has learnt nothing yet."""
    for name in options:
        check_choice(f"option of the {family} family", name, option_names(family))
    kind = find_family(family)
    return kind(signs, kind.Options(**options))
