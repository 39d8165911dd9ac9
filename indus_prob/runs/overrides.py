"""Writing Hydra's overrides so that they mean exactly one value."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from indus_prob.restoration.request import Request

_PATH_KEYS = (
    "corpus.path",
    "output",
    "evaluation.folds_file",
    "model.grammar",
    "breaks.file",
    "font",
    "restore.input",
    "restore.model",
)


def quoted(value: object) -> str:
    """Write a value in the grammar of Hydra's overrides."""
    if isinstance(value, list):
        return f"[{','.join(map(quoted, value))}]"
    if isinstance(value, str | Path):
        return QuotedString(str(value).replace("${", "\\${"), Quote.single).with_quotes()
    return "null" if value is None else str(value)


def with_paths_quoted(arguments: Sequence[str]) -> list[str]:
    """Quote paths, which may hold what Hydra splits or refuses. In a sweep, commas part a path that does not exist."""
    sweeping = "-m" in arguments or "--multirun" in arguments
    rewritten = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key not in _PATH_KEYS or value == "null" or value.startswith(("'", '"', "${")):
            rewritten.append(argument)
        elif sweeping and key != "output" and not os.path.exists(value):  # noqa: PTH110
            rewritten.append(f"{key}={','.join(map(quoted, value.split(',')))}")
        else:
            rewritten.append(f"{key}={quoted(value)}")
    return rewritten


def with_model_options_swept(arguments: Sequence[str]) -> list[str]:
    """In a sweep over models, write each `model.option=value` as a sweep of one value, which only the jobs apply."""
    if not any(argument.startswith("model=") and len(listed_values(argument)) > 1 for argument in arguments):
        return list(arguments)
    rewritten = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        is_fixed = (
            key.startswith("model.") and not OverridesParser.create().parse_override(argument).is_sweep_override()
        )
        rewritten.append(f"{key}=choice({value})" if is_fixed else argument)
    return rewritten


def listed_values(argument: str) -> list[str]:
    """Return every value that an override names, whether it sweeps, lists or sets."""
    try:
        (override,) = OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return []  # Hydra will say what is wrong with it
    values = list(override.sweep_iterator()) if override.is_sweep_override() else [override.value()]
    listed = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item.text if isinstance(item, QuotedString) else str(item) for item in listed if "${" not in str(item)]


def shard_overrides(request: Request, shards: int, launcher: str, plugins: Sequence[Path]) -> list[str]:
    """Write a request as overrides of the experiment `restore`, without defaults, since they name the jobs' folders."""
    defaults = asdict(Request())
    settings = {f"corpus.{key}": value for key, value in request.reading.given().items()}
    for key, value in asdict(request).items():
        if key != "reading" and value != defaults[key]:
            settings[key if key in ("device", "seed") else f"restore.{key}"] = value
    settings["restore.shards"] = shards
    if plugins:
        settings["plugins"] = list(plugins)
    overrides = [f"{key}={quoted(value)}" for key, value in settings.items()]
    return ["experiment=restore", f"launcher={launcher}", *overrides]
