"""The Late Babylonian corpus of Fetaya et al. (2020): a folder with one file for each part."""

from pathlib import Path

import numpy as np

from indus_prob.arrays import Floats
from indus_prob.corpus.readers.source import Findings, Source
from indus_prob.errors import InputError

PARTS = {"train": "train.txt", "valid": "valid.txt", "test": "test.txt", "ranked": "MRRLines_20102019.txt"}
"""`ranked` has the lines of `test` on which the authors hid a token."""
BREAK_TOKEN = "<BRK>"
FINDINGS = Findings(
    signs="open",
    separator="space",
    notation="none",
    notes=("As in Fetaya et al. 2020, <BRK> (a break), <i>, <UNK> and NAME are signs like any other.",),
)


def part_path(folder: Path, source: Source) -> Path:
    """Return the file of the part that is asked for. With none named, that is the training texts."""
    part = str(source.options.sheet or "train")
    if part not in PARTS:
        raise source.error(f"there is no such part. Read it as babylonian:PART, with one of {', '.join(PARTS)}")
    return folder / PARTS[part]


def read_ranks(folder: Path, lines: int) -> Floats:
    """Return the rank that the authors' network gave to each hidden token, or infinity past the hundredth."""
    path = folder / "MRRLog20102019.txt"
    try:
        ranks = np.array([int(rank) for rank in path.read_text("utf-8").split()])
    except (OSError, ValueError):
        ranks = np.zeros(0)
    if len(ranks) != lines:
        raise InputError(
            f"{path} does not hold a rank for each of {lines:,} lines. Get it with `indus-prob data fetch babylonian`."
        )
    return np.where(ranks > 0, ranks, np.inf)
