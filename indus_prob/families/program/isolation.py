"""Keeping each fit apart from every other, whatever state a user's function closes over.

A network that is made outside the function would keep its weights from one fold to the next, and so be trained on its
own test texts. So everything that the function can reach is recorded before a fit, and put back after it.

Weights stay as they were. What the function has itself stored in a list, a dict or a variable is given back to the
user, since it may be a log. But it is hidden during every later fit, since it may be a cache.
"""

import random
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

_ABSENT = object()
_CONTENTS = "contents"
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]),
)


class _Holder(NamedTuple):
    """A mutable object, seen as entries by key."""

    target: Any
    read: Callable[[], dict[Any, Any]]
    write: Callable[[Any, Any], None]
    is_weights: bool


class _Change(NamedTuple):
    """One entry that a function has written."""

    holder: _Holder
    key: Any
    before: Any
    after: Any

    @property
    def place(self) -> tuple[int, Any]:
        return id(self.holder.target), self.key

    @property
    def still_stands(self) -> bool:
        return _is_same(self.holder.read().get(self.key, _ABSENT), self.after)


class _Items(tuple[Any, ...]):
    """The contents of a list, a set or a deque."""


_left_by_fits: dict[tuple[int, Any], _Change] = {}


class UserState:
    """A record of all that some functions can reach, outside the libraries that they call.

    The first is the program. Its own package is the user's, wherever that is installed.
    """

    def __init__(self, functions: Sequence[Any], device: torch.device) -> None:
        self._device = device
        self._entries: list[tuple[_Holder, dict[Any, Any]]] = []
        self._tensors: list[tuple[Tensor, Tensor, Tensor | None, bool]] = []
        self._restorers: list[Callable[[], object]] = []
        self._visited: dict[int, Any] = {}
        self._packages = {_package_of(functions[0])}
        self.left: list[_Change] = []
        """What the functions wrote, as of the last `keep_changes`."""
        pending = [(function, False) for function in functions]
        while pending:
            value, is_weights = pending.pop()
            if id(value) not in self._visited:
                self._visited[id(value)] = value
                is_weights = is_weights or isinstance(value, nn.Module)
                pending += [(part, is_weights) for part in self._record(value, is_weights)]

    def restore(self) -> None:
        """Put everything back as it was recorded."""
        for holder, key, before, _ in self._changes():
            holder.write(key, before)
        for tensor, data, gradient, requires_grad in self._tensors:
            tensor.grad = None
            tensor.data = data
            tensor.requires_grad_(requires_grad)
            tensor.grad = gradient
        for restore in self._restorers:
            restore()

    def start_afresh(self) -> None:
        """Restore, and then give each tensor a copy of its values on the device, so that the user's are not written."""
        self.restore()
        for tensor, data, _, _ in self._tensors:
            tensor.grad = None
            tensor.data = data.to(self._device, copy=True)

    def keep_changes(self) -> None:
        """Note what the functions have written so far, to be given back to the user at the end."""
        self.left = [change for change in self._changes() if not change.holder.is_weights]

    def _changes(self) -> list[_Change]:
        changes = []
        for holder, recorded in self._entries:
            current = holder.read()
            for key in {**recorded, **current}:
                before, after = recorded.get(key, _ABSENT), current.get(key, _ABSENT)
                if not _is_same(before, after):
                    changes.append(_Change(holder, key, before, after))
        return changes

    def _record(self, value: Any, is_weights: bool) -> Iterable[Any]:
        """Record one object, and return the objects that it leads to."""
        if isinstance(value, Tensor):
            if type(value) in (Tensor, nn.Parameter) and value.is_leaf and not value.is_inference():
                self._tensors.append((value, value.data, value.grad, value.requires_grad))
            return ()
        if (restorer := _restorer_of(value)) is not None:
            self._restorers.append(restorer)
            return [value.__wrapped__] if hasattr(value, "cache_clear") else ()
        if isinstance(value, FunctionType):
            return self._record_function(value) if self._is_users(value) else ()
        if isinstance(value, MethodType):
            return value.__self__, value.__func__
        if isinstance(value, partial):
            return value.func, *value.args, *value.keywords.values()
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(value, tuple | frozenset):
            return value
        if isinstance(value, list | set | deque):
            (items,) = self._watch(
                _Holder(value, partial(_read_items, value), partial(_write_items, value), is_weights)
            )
            return items
        if isinstance(value, dict):
            return self._watch(_Holder(value, partial(dict, value), partial(_write_entry, value), is_weights))
        if isinstance(value, CellType):
            return self._watch(_Holder(value, partial(_read_cell, value), partial(_write_attribute, value), False))
        if isinstance(value, type):
            if not self._is_users(value):
                return ()
            holder = _Holder(value, lambda: dict(vars(value)), partial(_write_attribute, value), False)
            return [*self._watch(holder), *value.__bases__]
        if isinstance(value, ModuleType):
            return self._record_names(vars(value), vars(value)) if self._is_users(value) else ()
        if isinstance(value, nn.Module | SimpleNamespace) or self._is_users(type(value)):
            return getattr(value, "__dict__", None), type(value)
        return ()

    def _record_function(self, function: FunctionType) -> list[Any]:
        """Follow only the global names that the code uses, since a notebook's globals lead everywhere."""
        named = self._record_names(function.__globals__, _names_in(function.__code__))
        return [*named, *(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__, vars(function)]

    def _record_names(self, namespace: dict[str, Any], names: Iterable[str]) -> list[Any]:
        wanted = [name for name in names if not name.startswith("__")]

        def read() -> dict[str, Any]:
            return {name: namespace[name] for name in wanted if name in namespace}

        return self._watch(_Holder(namespace, read, partial(_write_entry, namespace), False))

    def _watch(self, holder: _Holder) -> list[Any]:
        entries = holder.read()
        self._entries.append((holder, entries))
        return list(entries.values())

    def _is_users(self, value: FunctionType | type | ModuleType) -> bool:
        if _package_of(value) in self._packages:
            return True
        if isinstance(value, FunctionType):
            return not value.__code__.co_filename.startswith((*_LIBRARY_FOLDERS, "<frozen"))
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        return module is None or not (getattr(module, "__file__", None) or _LIBRARY_FOLDERS[0]).startswith(
            _LIBRARY_FOLDERS
        )


@contextmanager
def isolated(functions: Sequence[Any], device: torch.device) -> Iterator[UserState]:
    """Run a block that sees nothing of what earlier ones did to the state that these functions reach."""
    hidden = {place: change for place, change in _left_by_fits.items() if change.still_stands}
    _left_by_fits.clear()
    for change in hidden.values():
        change.holder.write(change.key, change.before)
    state = UserState(functions, device)
    try:
        state.start_afresh()
        yield state
    finally:
        state.restore()
        left = hidden | {change.place: _after_both(hidden.get(change.place), change) for change in state.left}
        for change in left.values():
            change.holder.write(change.key, change.after)
        _left_by_fits.update({place: _as_it_stands(change) for place, change in left.items()})


def _after_both(earlier: _Change | None, later: _Change) -> _Change:
    """Join two fits' changes to one entry. A list that both have added to keeps what each added."""
    if earlier is None or not isinstance(later.after, _Items):
        return later
    known = set(map(id, later.before))
    added = [item for place, item in enumerate(later.after) if place >= len(later.before) or id(item) not in known]
    return later._replace(after=_Items([*earlier.after, *added]))


def _as_it_stands(change: _Change) -> _Change:
    """Read an entry back, since a set may have reordered or merged what was written to it."""
    return change._replace(after=change.holder.read().get(change.key, _ABSENT))


def _restorer_of(value: Any) -> Callable[[], object] | None:
    """Return what puts back an array, a generator of random numbers or a `functools.cache`, or None for all else."""
    if isinstance(value, np.ndarray) and value.flags.writeable:
        return partial(np.copyto, value, value.copy())
    if isinstance(value, np.random.Generator):
        return partial(setattr, value.bit_generator, "state", value.bit_generator.state)
    if isinstance(value, np.random.RandomState | torch.Generator):
        return partial(value.set_state, value.get_state())  # type: ignore[arg-type]
    if type(value) is random.Random:
        return partial(value.setstate, value.getstate())
    if callable(value) and not isinstance(value, type) and hasattr(type(value), "cache_clear"):
        misses = value.cache_info().misses
        return lambda: value.cache_clear() if value.cache_info().misses != misses else None
    return None


def _package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, _Items) and isinstance(other, _Items):
        return list(map(id, one)) == list(map(id, other))
    return one is other


def _read_items(container: Iterable[Any]) -> dict[str, _Items]:
    return {_CONTENTS: _Items(container)}


def _write_items(container: Any, key: str, items: _Items) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(items)


def _read_cell(cell: CellType) -> dict[str, Any]:
    with suppress(ValueError):  # a variable that has no value yet
        return {"cell_contents": cell.cell_contents}
    return {}


def _write_entry(mapping: MutableMapping[Any, Any], key: Any, value: Any) -> None:
    if value is _ABSENT:
        mapping.pop(key, None)
    else:
        mapping[key] = value


def _write_attribute(target: Any, name: str, value: Any) -> None:
    if value is _ABSENT:
        delattr(target, name)
    else:
        setattr(target, name, value)
