"""Mahadevan's concordance (M77), as exported from indusscript.in: one row for each line of a text."""

import re
from collections.abc import Mapping

from indus_prob.corpus.readers.source import Findings, Row, flag

COLUMNS = ("inscription_id", "sign_sequence", "mean_uncertainty")
_NOTE = "Read as the M77 concordance: sign 0 is a lost passage, and a zero-padded sign is doubtful."
FINDINGS = Findings(signs="mahadevan", notation="native", notes=(_NOTE,))

# The file's own site column is constant. Mahadevan numbered the texts by site.
_SITES = (
    (1001, 3513, "Mohenjo-daro"),
    (4001, 5601, "Harappa"),
    (6104, 6405, "Chanhu-daro"),
    (7001, 7301, "Lothal"),
    (8001, 8302, "Kalibangan"),
    (9001, 9701, "Other sites"),
    (9801, 9905, "West Asia"),
)
_ID = re.compile(r"(\d+)\.(\d)?(\d)")
_PADDED = re.compile(r"msg0\d+", re.IGNORECASE)


def read_row(place: int, row: Mapping[str, str]) -> Row:
    """Read one line, with the text number, side and line that its id spells."""
    label = row["inscription_id"]
    tokens = row["sign_sequence"].split()
    text = " ".join(f"*{token}" if _PADDED.fullmatch(token) else token for token in tokens)
    parts = _ID.fullmatch(label)
    if not parts:
        remedy = "Import the column as text, since a spreadsheet drops the zeros of 1018.10 and 1002.0"
        return Row(place, text, label, error=f"the id {label!r} is not a text number, side and line. {remedy}")
    if not re.fullmatch(r"\d+([.,]\d+)?", row["mean_uncertainty"]):
        return Row(place, text, label, error="mean_uncertainty is not a percentage. Write 0 if nothing is doubtful")
    number, side, line = parts.groups()
    doubtful_percent = float(row["mean_uncertainty"].replace(",", "."))
    doubtful_count = round(doubtful_percent / 100 * len(tokens))
    metadata = {
        "number": number,
        "site": next((site for low, high, site in _SITES if low <= int(number) <= high), ""),
        "side": side or "0",
        "line": line,
        "multi_line": flag(line != "0"),
        # From 100 up the export cannot pad a sign, so it does not show which one is doubtful.
        "unplaced_doubt": flag(doubtful_count > text.count("*")),
        "object_id": number,
    }
    return Row(place, text, label, metadata)
