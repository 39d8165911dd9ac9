"""The Late Babylonian corpus of Fetaya et al. (2020): a folder with one file for each part."""

from pathlib import Path

from indus_prob.corpus.readers.source import Findings, Source

PARTS = {"train": "train.txt", "valid": "valid.txt", "test": "test.txt", "ranked": "MRRLines_20102019.txt"}
"""`ranked` has the lines of `test` on which the authors hid a token."""
RANKS = "MRRLog20102019.txt"
"""For each ranked line, the rank that their network gave to the hidden token, or -1 if it was past the hundredth."""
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
