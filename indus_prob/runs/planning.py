"""Listing a sweep's jobs before they start, so that one which dies without a word is missed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from indus_prob.runs.naming import STATUS, bearing, job_name


@dataclass
class Plan:
    """The jobs that a sweep is to run. A single run's plan has none."""

    folder: Path = Path()
    study: str = ""
    headline: str | None = None
    jobs: dict[str, list[str]] = field(default_factory=dict)
    """Each job's folder, and its overrides."""


_plan: ContextVar[Plan] = ContextVar("plan")
"""Hydra makes a callback from its name, so `Planner` cannot be handed the plan."""


@contextmanager
def planning() -> Iterator[Plan]:
    """Yield a plan that `Planner` fills in, if Hydra starts a sweep inside the block."""
    plan = Plan()
    token = _plan.set(plan)
    try:
        yield plan
    finally:
        _plan.reset(token)


class Planner(Callback):
    """The callback that lists a sweep's jobs and clears their old status. conf/config.yaml names it."""

    def on_multirun_start(self, config: DictConfig, **keywords: Any) -> None:
        arguments = [f"{key}={value}" for key, value in (config.hydra.sweeper.params or {}).items()]
        overrides = OverridesParser.create().parse_overrides([*arguments, *config.hydra.overrides.task])
        plan = _plan.get()
        plan.folder = Path(config.hydra.sweep.dir)
        plan.study = config.study
        plan.headline = config.get("headline")
        for job in BasicSweeper.split_arguments(overrides, None)[0]:
            plan.jobs[job_name(job)] = bearing(job)
            (plan.folder / job_name(job) / STATUS).unlink(missing_ok=True)
