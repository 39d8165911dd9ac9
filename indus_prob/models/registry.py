"""Families by name. They add themselves, so nothing in `models` imports one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

from indus_prob.corpus.signs import SignList
from indus_prob.errors import InputError, check_choice

ANY_ENDING = "*"

_families: dict[str, Any] = {}
_modules: dict[str, str] = {}
_readers: dict[str, str] = {}
_openers: dict[str, tuple[str, str]] = {}
_stand_ins: ContextVar[Mapping[str, Any]] = ContextVar("stand_ins")


def announce(name: str, module: str, reads: str | None = None) -> None:
    """Say which module defines a family, and the ending of the files that its `read_format` opens."""
    _modules[name] = module
    if reads is not None:
        _readers[reads] = name


def announce_opener(name: str, module: str, class_name: str) -> None:
    """Say which class opens the files of families whose `opens_as` is this name."""
    _openers[name] = module, class_name


def is_built_in(name: str) -> bool:
    """Whether the family was announced."""
    return name in _modules


def own_families() -> list[str]:
    """Those that the user's code has defined."""
    return [name for name in _families if name not in _modules]


@contextmanager
def standing_in(stored: Mapping[str, Mapping[str, Any]]) -> Iterator[None]:
    """Inside the block, these families are as a file describes them, whatever code has their names now."""
    families = {}
    for name, about in stored.items():
        module, class_name = _openers[about["opens_as"]]
        families[name] = getattr(import_module(module), class_name).stand_in(name, about["options"])
    token = _stand_ins.set(families)
    try:
        yield
    finally:
        _stand_ins.reset(token)


def register(name: str, family: type) -> None:
    """Called for each subclass of `Model` that names a family."""
    _families[name] = family


def find_family(name: str) -> Any:
    """The subclass of `Model` with that name."""
    if isinstance(name, str) and name in _stand_ins.get({}):
        return _stand_ins.get()[name]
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


def option_defaults(family: str) -> dict[str, Any]:
    """With Hydra's `???` for an option that has none."""
    defaults = {}
    for option in fields(find_family(family).Options):
        if option.default_factory is not MISSING:
            defaults[option.name] = option.default_factory()
        else:
            defaults[option.name] = "???" if option.default is MISSING else option.default
    return defaults


def build(family: str, signs: SignList, options: Mapping[str, Any]) -> Any:
    """A model that has learnt nothing yet."""
    for name in options:
        check_choice(f"option of the {family} family", name, option_names(family))
    kind = find_family(family)
    return kind(signs, kind.Options(**options))
