"""Reading the docstrings that stand under a class's fields, which Python itself throws away."""

import ast
import inspect
import textwrap
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path


def field_docstrings(described: type) -> dict[str, str]:
    """Return the docstring of each field that has one, inherited fields included.

    A class with no source to read, such as one that was typed at a prompt, adds nothing.
    """
    docstrings: dict[str, str] = {}
    for ancestor in reversed(described.__mro__):
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(ancestor)))
        except (OSError, TypeError, SyntaxError):
            continue
        docstrings |= _fields_in(tree, ancestor.__name__)
    return docstrings


def field_docstrings_in(module: str, class_name: str) -> dict[str, str]:
    """Return the same for a class of this module, without the time that importing the module would take."""
    spec = find_spec(module)
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        return {}
    return _fields_in(ast.parse(Path(spec.origin).read_bytes()), class_name)


def _fields_in(tree: ast.Module, class_name: str) -> dict[str, str]:
    docstrings = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef) and node.name == class_name:
            for statements in pairwise(node.body):
                match statements:
                    case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                        docstrings[name] = " ".join(text.split())
    return docstrings
