"""Opening model files: a native one, or one in a format that a family offers."""

from dataclasses import replace
from pathlib import Path

import torch
from safetensors import SafetensorError

from indus_prob.corpus.notations.marks import checked
from indus_prob.corpus.signs import SignList
from indus_prob.corpus.surrogate import surrogate_corpus
from indus_prob.errors import InputError
from indus_prob.inference.devices import find_device
from indus_prob.models.base import Model
from indus_prob.models.container import ENDING, read_container
from indus_prob.models.fitting import fit
from indus_prob.models.registry import build, family_reading, standing_in
from indus_prob.notes import read_notes


def load_model(
    path: str | Path | None = None, *, device: str | torch.device = "cpu", signs: str | None = None
) -> Model:
    """Open a saved model, or the bundled one: the paper's Witten-Bell bigram of EBUDS, in Mahadevan numbers.

    Args:
        path: A `.safetensors`, `.arpa`, `.arpa.gz` or `.pcfg` file. With none, the bundled model is opened.
        device: Where to put the model: `cpu`, `cuda`, `cuda:N`, `mps` or `auto`.
        signs: The sign list of an ARPA or `.pcfg` file that does not state it: `mahadevan`, `wells`, `parpola` or
            `open`. By default it is inferred.

    Returns:
        The `Model`. Opening a file runs no code of the file's choosing.

    Example:
        >>> import indus_prob as ip
        >>> round(ip.load_model().log_prob("267 99 48 342").item(), 2)
        -7.63
    """
    target = find_device(device)
    if path is None:
        model = fit(surrogate_corpus())
        model.provenance = {"corpus": "the bundled bigram counts of EBUDS", "bundled": True}
        return model.to(target)
    path = Path(path).expanduser()
    try:
        with path.open("rb") as handle:
            head = handle.read(9)
    except OSError as error:
        raise InputError(f"{path}: cannot read the model ({error.strerror}). Check the path.") from error
    is_safetensors = head[5:] == b"\0\0\0{"  # the high bytes of the header's length, and then its JSON
    if path.suffix.lower() == ENDING or is_safetensors:
        model = _read_native(path)
    else:
        model = family_reading(path.suffix.lower()).read_format(path, signs)
    return model.to(target).eval()


def _read_native(path: Path) -> Model:
    try:
        header, tensors = read_container(path)
        signs = SignList(**{**header["signs"], "signs": tuple(header["signs"]["signs"])})
        signs = replace(signs, marks=checked(signs.marks))
        if header["format_version"] == 1 and signs.separator == "space":  # which parted signs at commas too
            signs = replace(signs, separator="comma")
        with standing_in(header.get("stand_ins", {})):
            model: Model = build(header["family"], signs, header["options"])
        model.load_state_dict(tensors)
        if len(model.seen) != len(signs):
            raise ValueError("wrong number of signs")
        model.notes, model.provenance = read_notes(header["notes"]), dict(header["provenance"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (SafetensorError, OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the file is cut short, damaged or not a model. Copy it again, or train anew."
        ) from error
    return model
