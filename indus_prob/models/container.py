"""The native model file: tensors in safetensors, and everything else as JSON in its header."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import safe_open
from safetensors.torch import save
from torch import Tensor

from indus_prob.errors import InputError
from indus_prob.files import atomic_write

ENDING = ".safetensors"
FORMAT_VERSION = 3
_KEY = "indus_prob"


def write_container(path: Path, header: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> None:
    """Write a model file. The header gains the format's version and a checksum of the tensors."""
    tensors = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    header = {"format_version": FORMAT_VERSION, **header, "checksum": _checksum(tensors)}
    data = save(tensors, {_KEY: json.dumps(header, default=lambda value: value.item())})
    with atomic_write(path, "wb") as handle:
        handle.write(data)


def read_container(path: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Read a model file's header and tensors, and check its version and its checksum."""
    with safe_open(path, "pt") as file:
        metadata = file.metadata() or {}
        if _KEY not in metadata:
            raise InputError("this safetensors file is not an indus-prob model. Make one with `indus-prob train`.")
        header = json.loads(metadata[_KEY])
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(f"its format, version {header['format_version']}, is newer than ours. Upgrade indus-prob.")
        tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    if _checksum(tensors) != header["checksum"]:
        raise ValueError("wrong checksum")
    return header, tensors


def _checksum(tensors: Mapping[str, Tensor]) -> int:
    checksum = 0
    for name in sorted(tensors):
        if tensors[name].numel():
            checksum = zlib.crc32(tensors[name].reshape(-1).view(torch.uint8).numpy().data, checksum)
    return checksum
