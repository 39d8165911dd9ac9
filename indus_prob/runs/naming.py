"""The folders of runs and jobs. The same settings always get the same folder, which is how a sweep resumes."""

import hashlib
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

NO_BEARING = ("output", "threads", "headline")
"""Config keys that change no result, and so never cause a finished job to run again."""
PROVENANCE = "provenance.json"
STATUS = "status.json"
ERROR = "error.txt"

_NO_BEARING = re.compile(rf"[+~]*(launcher|{'|'.join(NO_BEARING)}|hydra[./].*?)=")


def bearing(overrides: Sequence[str]) -> list[str]:
    """Return the overrides that can change a result."""
    return [argument for argument in overrides if not _NO_BEARING.match(argument)]


def job_name(overrides: Sequence[str]) -> str:
    """Name a job's folder inside its sweep's, by the start of its settings and a digest of them all."""
    settings = sorted(argument for argument in bearing(overrides) if not argument.startswith("experiment="))
    return re.sub(r"[^A-Za-z0-9_.=]+", "-", f"{'-'.join(settings)[:90]}-{_digest(overrides)}").lstrip("-.")


def _digest(overrides: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(sorted(bearing(overrides))).encode()).hexdigest()[:8]


def _folder(output: str | None, study: str, name: str) -> str:
    return str(Path(str(output)).expanduser() if output else Path("outputs", str(study), name))


def _if_set(keys: Sequence[str], then: str, otherwise: str) -> str:
    """Return `then` if the user has overridden any of these keys, or one below them, and else `otherwise`."""
    given = [argument.lstrip("+~").partition("=")[0] for argument in HydraConfig.get().overrides.task]
    return then if any(f"{override}.".startswith(f"{key}.") for override in given for key in keys) else otherwise


def _example(name: str) -> str:
    """Return the path of an example that is installed with the package, for `plugins`."""
    return str(files("indus_prob.examples") / f"{name}.py")


# A launcher's workers need these too, and get them by importing this module.
OmegaConf.register_new_resolver("indus_prob.example", _example, replace=True)
OmegaConf.register_new_resolver("indus_prob.folder", _folder, replace=True)
OmegaConf.register_new_resolver("indus_prob.if_set", _if_set, replace=True)
OmegaConf.register_new_resolver("indus_prob.job", job_name, replace=True)
OmegaConf.register_new_resolver("indus_prob.sweep", lambda task: f"sweep-{_digest(task)}", replace=True, use_cache=True)
