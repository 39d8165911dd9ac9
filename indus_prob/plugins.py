"""Running the user's own Python files, which define families and smoothing methods."""

import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from indus_prob.errors import InputError


def load_plugins(paths: Iterable[str | Path]) -> None:
    """Import each file once. Only a user names these: a model file never causes code to run."""
    for path in (Path(path).expanduser() for path in paths):
        name = f"indus_prob_plugin_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
        spec = importlib.util.spec_from_file_location(name, path)
        if not path.is_file() or spec is None or spec.loader is None:
            raise InputError(f"{path}: there is no such Python file. A plugin is a file such as my_model.py.")
        if name not in sys.modules:
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            try:
                with _fixed_seed():
                    spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[name]
                raise


@contextmanager
def _fixed_seed() -> Iterator[None]:
    """Give a network that a plugin makes the same first weights in every process, and so in every job of a sweep."""
    import torch

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        yield
