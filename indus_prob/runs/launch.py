"""Handing a command line to Hydra, and getting back what it did."""

import gc
import io
import re
import shutil
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import hydra
from hydra.conf import HydraConf
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from indus_prob.errors import InputError
from indus_prob.files import write_json
from indus_prob.models.registry import option_defaults, user_families
from indus_prob.plugins import load_plugins
from indus_prob.report.document import Report
from indus_prob.runs import workarounds
from indus_prob.runs.explaining import explained
from indus_prob.runs.naming import STATUS
from indus_prob.runs.overrides import listed_values, with_model_options_swept, with_paths_quoted
from indus_prob.runs.planning import Plan, planning

_LAUNCHERS = {"joblib": ("joblib", "joblib"), "submitit": ("submitit", "slurm"), "slurm": ("submitit", "slurm")}
"""For each kind of launcher, the name of Hydra's plugin, and of our extra that installs it."""


@dataclass
class Outcome:
    """What a launch did. A single run has a folder and a report, a sweep's plan has jobs, and `--cfg` has neither."""

    plan: Plan
    folder: Path | None = None
    report: Report | None = None
    crash: str | None = None
    """What the launcher raised, as it does when a job's process dies."""
    mistake: InputError | None = None
    """A single run's bad input. It is kept from Hydra, which would add a message of its own."""


def launch(arguments: Sequence[str]) -> Outcome:
    """Run `indus-prob run ARGUMENTS`."""
    _register_experiments()
    _register_user_families(arguments)
    _check_launcher(arguments)
    try:
        return _launch(arguments)
    except _NoSuchOption:
        # Hydra first composes a sweep without its swept choices, so with the default model and that one's options.
        deferred = with_model_options_swept(arguments)
        if deferred == list(arguments):
            raise
        return _launch(deferred)


class _NoSuchOption(InputError):
    """An override names an option that the config's model lacks."""


def _launch(arguments: Sequence[str]) -> Outcome:
    def job(composed: DictConfig) -> None:
        _job(composed, outcome)

    with (
        _collecting_seldom(),
        _explaining_config(arguments),
        planning() as plan,
        workarounds.command_line(with_paths_quoted(arguments)),
        workarounds.help_as_text(),
        workarounds.quiet_about_schemas(),
        workarounds.waiting_for_every_job(),
    ):
        outcome = Outcome(plan)
        try:
            hydra.main("pkg://indus_prob.conf", "config", "1.3")(job)()
        except (HydraException, OmegaConfBaseException) as error:
            raise _config_error(error) from None
        except OSError as error:
            if error.filename is None and not plan.jobs:
                raise
            raise InputError(
                f"Cannot run in {error.filename or 'that folder'}: {error}. Choose another with output=FOLDER."
            ) from error
        except Exception as error:
            if not plan.jobs:
                raise
            outcome.crash = f"{type(error).__name__}: {error}"
    if outcome.mistake:
        raise outcome.mistake
    return outcome


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Put off garbage collection. A full pass walks all of torch, and imports, Hydra and Matplotlib set off many."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def _explaining_config(arguments: Sequence[str]) -> Iterator[None]:
    """Add comments to the config that Hydra prints for `--cfg`."""
    if not any(argument.partition("=")[0] in ("--cfg", "-c") for argument in arguments):
        yield
        return
    with redirect_stdout(io.StringIO()) as printed:
        yield
    print(explained(printed.getvalue()), end="")


def _check_launcher(arguments: Sequence[str]) -> None:
    """Refuse a launcher whose plugin or scheduler is not here."""
    for argument in arguments:
        launcher = re.fullmatch(r"(?:hydra/)?launcher=(joblib|submitit|slurm).*", argument)
        if not launcher:
            continue
        plugin, extra = _LAUNCHERS[launcher[1]]
        if not _installed(f"hydra_plugins.hydra_{plugin}_launcher"):
            raise InputError(f"{argument} needs indus-prob's `{extra}` extra. Install that, or leave it out.")
        if "slurm" in argument and not shutil.which("sbatch") and "--cfg" not in arguments:
            raise InputError(
                f"{argument} needs Slurm's sbatch on the PATH. To rehearse here, use launcher=submitit_local."
            )


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:
        return False


def _config_error(error: Exception) -> InputError:
    """Turn an error of Hydra or OmegaConf into one line that names the remedy."""
    if isinstance(error, MissingMandatoryValue):
        return InputError(f"This experiment needs a value for {error.full_key}. Add {error.full_key}=VALUE.")
    message = _one_line(str(error))
    if misspelt := re.match(r"Could not override '(model\.\w+)'", message):
        return _NoSuchOption(
            f"The model has no option {misspelt[1]}. `indus-prob run ... --cfg job` shows those it has."
        )
    if unknown := re.match(r"Could not override '(\w+)'\. To append", message):
        return InputError(
            f"There is no key {unknown[1]}. A model's options are written as in model.order=3, and "
            "`indus-prob run ... --cfg job` shows every key."
        )
    if "Could not find 'corpus/" in message:
        return InputError(f"{message}. For a file of your own, write corpus=file corpus.path=FILE.")
    if "Could not find 'model/" in message:
        return InputError(f"{message}. For your own family, name its file with 'plugins=[FILE.py]'.")
    return InputError(f"{message}. `indus-prob run --cfg job` shows the keys; write each as key=value.")


def _one_line(message: str) -> str:
    """Join the lines of Hydra's message into sentences, without its search path, its link or a last full stop."""
    message = message.partition("Config search path:")[0].partition("See https")[0]
    message = message.replace("\n\t", ", ").replace(":,", ":")  # an indented list
    message = " ".join(message.replace("\n", ". ").split())
    message = re.sub(r"(?<!\.)\.\. ", ". ", message.replace(". .", "."))  # full stops that were doubled
    return message.rstrip(". ")


@cache
def _register_experiments() -> None:
    """Make each file in `experiments` a choice of the group `experiment`."""
    for path in files("indus_prob.experiments").iterdir():
        if path.name.endswith(".yaml"):
            node = OmegaConf.create(path.read_text(encoding="utf-8"))
            ConfigStore.instance().store(path.name.removesuffix(".yaml"), node, "experiment", "_global_")


def _register_user_families(arguments: Sequence[str]) -> None:
    """Make each family of the user's a choice of the group `model`. A YAML file of the same name goes first."""
    for argument in arguments:
        if argument.lstrip("+").startswith("plugins="):
            load_plugins(listed_values(argument))
    for family in user_families():
        node = {"family": family, **option_defaults(family)}
        if "seed" in node:
            node["seed"] = "${seed}"
        with suppress(OmegaConfBaseException):  # a default that no config can hold leaves it to a YAML file
            ConfigStore.instance().store(family, node, "model")


def _job(composed: DictConfig, outcome: Outcome) -> None:
    """Run one job that Hydra has composed. A sweep's job may be in another process, so it reports in a file."""
    from indus_prob.runs.job import Status, run_in_sweep, run_job  # slow, and `--cfg` needs no torch

    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    if runtime.mode != RunMode.MULTIRUN:
        try:
            _check_not_for_slurm(runtime)
            outcome.folder, outcome.report = folder, run_job(_resolved(composed, runtime.overrides.task), folder)
        except InputError as error:
            outcome.mistake = error
        return
    try:
        status = run_in_sweep(_resolved(composed, runtime.overrides.task), folder)
    except InputError as error:
        status = Status("failed", str(error), bad_input=True)
    write_json(folder / STATUS, status._asdict())
    print(f"Job {runtime.job.num + 1} {status.state}: {folder.name}", file=sys.stderr, flush=True)


def _check_not_for_slurm(runtime: HydraConf) -> None:
    if runtime.launcher["_target_"].endswith("SlurmLauncher"):
        raise InputError(
            "Hydra hands only sweeps to Slurm, so this would run here, on the login node. Add -m, which submits "
            "it as a sweep of one job."
        )


def _resolved(composed: DictConfig, overrides: Sequence[str]) -> Any:
    """Return the config as plain containers, and refuse overrides of a group that its experiment does not read."""
    try:
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise _config_error(error) from None
    for argument in overrides:
        group = re.split(r"[.=]", argument.lstrip("+~"))[0]
        if group in config["unused"]:
            raise InputError(f"The experiment {config['study']} does not use {group}. Leave out {argument}.")
        if argument.startswith("+"):
            _warn_if_misplaced(argument.lstrip("+").partition("=")[0], composed, config)
    return config


def _warn_if_misplaced(added_key: str, composed: DictConfig, config: Mapping[str, Any]) -> None:
    """Warn of `+order=3`, which adds a key that nothing reads, where `model.order` was meant."""
    meant = [f"{name}.{added_key}" for name, group in config.items() if isinstance(group, dict) and added_key in group]
    if meant and f"${{{added_key}}}" not in OmegaConf.to_yaml(composed):
        warnings.warn(f"+{added_key} has no effect. Did you mean {' or '.join(meant)}?", stacklevel=1)
