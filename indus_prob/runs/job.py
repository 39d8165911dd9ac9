"""One job: run its study, write its folder, and in a sweep skip it if that has been done."""

import hashlib
import json
import platform
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import torch
from omegaconf import OmegaConf

from indus_prob.analysis.outcomes import OUTCOMES
from indus_prob.corpus.readers.folders import files_of
from indus_prob.corpus.registry import DATASETS
from indus_prob.errors import InputError, check_choice, check_whole
from indus_prob.files import atomic_write, digest, write_json
from indus_prob.inference.devices import find_device
from indus_prob.limits import MAX_SEED
from indus_prob.plugins import load_plugins
from indus_prob.report.document import Report
from indus_prob.report.figures import font_family
from indus_prob.report.folder import write_report
from indus_prob.runs.naming import ERROR, NO_BEARING, PROVENANCE
from indus_prob.studies.context import Run
from indus_prob.version import VERSION

FOLDER_FORMAT = 1
STUDIES = (
    "paper",
    "perplexity",
    "order",
    "compare_models",
    "breaks",
    "babylonian",
    "compare_scripts",
    "unusual",
    "segments",
    "classes",
    "grammar",
    "intervals",
    "check",
    "atlas",
    "restore",
)
SYNTHETIC = " (synthetic corpus)"


class Status(NamedTuple):
    """How a job of a sweep ended."""

    state: str
    """`done`, `skipped` because it was done before, or `failed`."""
    error: str = ""
    bad_input: bool = False


def run_job(config: Mapping[str, Any], folder: Path) -> Report:
    """Run the config's study and write its folder. provenance.json comes last, so a folder that has one is whole."""
    began = time.perf_counter()
    input_stamp = stamp(config)
    device = _set_up(config)
    run = Run(config, folder)
    report = _run_study(run)

    versions = {name: version(name) for name in ("torch", "numpy", "scipy", "pyro-ppl", "hydra-core")}
    versions |= {"indus-prob": VERSION, "python": platform.python_version()}
    about = {"experiment": config["study"], "seed": run.seed, "device": str(device)}
    footer = about | run.fingerprints | {"versions": ", ".join(map(" ".join, versions.items()))}
    files = _replace_results(run, report, footer)
    provenance = {
        "format_version": FOLDER_FORMAT,
        **about,
        "fingerprints": run.fingerprints,
        "versions": versions,
        "notes": report.notes,
        "seconds": round(time.perf_counter() - began, 2),
        "files": files,
        "stamp": input_stamp,
    }
    write_json(folder / PROVENANCE, provenance)
    return report


def _set_up(config: Mapping[str, Any]) -> torch.device:
    """Check and apply the keys that all studies share, so that a mistake does not wait for the study."""
    check_choice("study", config.get("study"), STUDIES)
    check_whole("seed", config["seed"], 0, MAX_SEED)
    device = find_device(config["device"])
    if config["threads"] is not None:
        check_whole("threads", config["threads"], 1)
        torch.set_num_threads(config["threads"])
    load_plugins([config["plugins"]] if isinstance(config["plugins"], str) else config["plugins"])
    if config["font"]:
        font_family(config["font"])
    return device


def _run_study(run: Run) -> Report:
    """Run the study, and add to its report what must be said of the corpus."""
    report: Report = import_module(f"indus_prob.studies.{run.config['study']}").run(run)
    report.notes = list(dict.fromkeys([*run.notes, *report.notes]))
    if run.has_corpus:
        report.metrics["synthetic"] = run.raw.synthetic
        report.title += "".join(f" ({condition})" for condition in run.filters)
        if run.raw.synthetic:
            report.title += SYNTHETIC
    return report


def _replace_results(run: Run, report: Report, footer: Mapping[str, Any]) -> list[str]:
    """Write the report and the config in place of an earlier run's, and return the names of the report's files."""
    folder = run.folder
    earlier_files = read_json(folder / PROVENANCE).get("files", ())
    (folder / PROVENANCE).unlink(missing_ok=True)
    (folder / OUTCOMES).unlink(missing_ok=True)
    files = write_report(report, folder, run.glyphs, footer, run.config["font"])
    for path in folder.glob("*/*"):  # an earlier run's tables and figures must not pass for this one's
        name = path.relative_to(folder).as_posix()
        if name in earlier_files and name not in files:
            path.unlink()
    with atomic_write(folder / "config.yaml") as handle:
        handle.write(OmegaConf.to_yaml(dict(run.config)))
    (folder / ERROR).unlink(missing_ok=True)
    return files


def run_in_sweep(config: Mapping[str, Any], folder: Path) -> Status:
    """Run a job unless it is already done. An error goes into its folder, and does not stop the other jobs."""
    try:
        record = read_json(folder / PROVENANCE)
        if record.get("stamp") == stamp(config) and all((folder / name).exists() for name in record["files"]):
            return Status("skipped")
        run_job(config, folder)
        return Status("done")
    except (Exception, SystemExit) as error:
        with atomic_write(folder / ERROR) as handle:
            handle.write(traceback.format_exc())
        bad_input = isinstance(error, InputError)
        return Status("failed", str(error) if bad_input else f"{type(error).__name__}: {error}", bad_input)


def stamp(config: Mapping[str, Any]) -> str:
    """Return a digest of the config, the version, and every dataset and file that the config names."""
    settings = {key: value for key, value in config.items() if key not in NO_BEARING}
    contents = {}
    for name in _strings(settings):
        dataset = DATASETS.get(name.partition(":")[0])
        with suppress(OSError, RuntimeError):  # most strings are not paths at all
            path = dataset.path if dataset else Path(name).expanduser()
            if path.is_file() or (path.is_dir() and dataset):
                contents[name] = digest(path)
            elif name in (config["corpus"].get("path"), config.get("restore", {}).get("input")):
                contents |= {str(file): digest(file) for file in files_of(path)}
    return hashlib.sha256(json.dumps([VERSION, settings, contents], sort_keys=True, default=str).encode()).hexdigest()


def _strings(value: Any) -> Iterator[str]:
    """Yield every string among a config's values, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _strings(item)


def read_json(path: Path) -> dict[str, Any]:
    """Read one of a job's records. It is empty if the file is missing or not whole."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
