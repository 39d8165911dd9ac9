"""Mends to Hydra 1.3 and its submitit launcher, which last for one launch."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch


@contextmanager
def command_line(arguments: list[str]) -> Iterator[None]:
    """Put the arguments in `sys.argv`, where Hydra reads them, and ask Hydra to raise its errors."""
    with patch.object(sys, "argv", ["indus-prob run", *arguments]), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
        yield


@contextmanager
def help_as_text() -> Iterator[None]:
    """Turn each flag's help into a string. Hydra gives argparse an object for one, which Python 3.14 refuses."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_with_text(parser: argparse.ArgumentParser, *names: str, **options: Any) -> argparse.Action:
        if not isinstance(options.get("help"), str | None):
            options["help"] = str(options["help"]).replace("%", "%%")
        return add_argument(parser, *names, **options)

    with patch.object(argparse.ArgumentParser, "add_argument", add_with_text):
        yield


@contextmanager
def quiet_about_schemas() -> Iterator[None]:
    """Hide the notice that Hydra prints when a user's YAML file has the name of their family, as we tell them to."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*'model/\w+' is validated against ConfigStore schema")
        yield


@contextmanager
def waiting_for_every_job() -> Iterator[None]:
    """Wait for all jobs. The submitit launcher gives up at the first that dies, while others may still be queued.

    A job's inputs and its result are pickles. They are removed once it has ended, and never before.
    """
    if find_spec("submitit") is None:
        yield
        return
    import submitit

    map_array = submitit.Executor.map_array
    ended: list[submitit.Job[Any]] = []

    def map_and_wait(executor: submitit.Executor, *arguments: Any) -> list[submitit.Job[Any]]:
        jobs = map_array(executor, *arguments)
        for job in jobs:
            job.wait()
            ended.append(job)
        return jobs

    try:
        with patch.object(submitit.Executor, "map_array", map_and_wait):
            yield
    finally:
        for job in ended:
            job.paths.submitted_pickle.unlink(missing_ok=True)
            job.paths.result_pickle.unlink(missing_ok=True)
