"""The names under which a model can be saved, and the header of its native file."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from indus_prob.errors import InputError
from indus_prob.models.container import ENDING, write_container
from indus_prob.models.protocols import OpensWithoutCode, WritesFormat


def is_native(path: Path) -> bool:
    """Return whether a name is that of a native model file, the only kind that holds everything."""
    return path.name.lower().endswith(ENDING)


def check_model_path(family: Any, path: Path) -> None:
    """Refuse a name under which a model, or any model of a class, cannot be saved."""
    endings = (ENDING, *family.format_endings) if isinstance(family, WritesFormat) else (ENDING,)
    if not path.name.lower().endswith(endings):
        choices = " or ".join(endings)
        raise InputError(f"{path}: the name of a model of the {family.family} family must end in {choices}.")


def save_model(model: Any, path: Path) -> None:
    """Write a `Model` in the format that the name's ending asks for."""
    check_model_path(model, path)
    if not is_native(path):
        model.write_format(path)
        return
    self_contained: list[Any] = [part for part in model.modules() if isinstance(part, OpensWithoutCode)]
    header = {
        "family": model.family,
        "options": asdict(model.options),
        "signs": asdict(model.signs),
        "notes": model.notes,
        "provenance": model.provenance,
        "stand_ins": {
            part.family: {"opens_as": part.opens_as, "options": asdict(part.options)} for part in self_contained
        },
    }
    write_container(path, header, model.state_dict())
