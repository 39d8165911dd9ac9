"""What a family's options mean. `help`, `--help`, `--cfg job` and the manual all take it from the `Options` class."""

import inspect
import textwrap
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from indus_prob.docstrings import field_docstrings, field_docstrings_in
from indus_prob.models.registry import built_in_module, defaults_of, find_family, is_built_in

_WIDTH = 112


def option_meanings(family: str) -> dict[str, str]:
    """Return the docstring of each option that has one. A built-in family is not imported, and so neither is torch."""
    if is_built_in(family):
        return field_docstrings_in(built_in_module(family), "Options")
    return field_docstrings(find_family(family).Options)


def with_options_explained(docstring: str | None, options: type) -> str | None:
    """Add a section `Options` to a family's docstring, above its example."""
    if not is_dataclass(options) or not (defaults := defaults_of(options)):
        return docstring
    meanings = field_docstrings(options)
    entries = [f"{name}: {meanings.get(name, '')} Default: `{plain(value)!r}`." for name, value in defaults.items()]
    lines = [textwrap.fill(entry, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries]
    description, heading, example = inspect.cleandoc(docstring or "").partition("\n\nExample:")
    return "\n".join([description, "", "Options:", *lines]) + heading + example


def plain(value: Any) -> Any:
    """Return a default as a user would type it, with lists and dictionaries for all its sequences and mappings."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value
