"""The table of the ICIT corpus, in Wells numbers."""

from collections.abc import Mapping

from indus_prob.corpus.notations.icit import BLANK_SPACE
from indus_prob.corpus.readers.source import Findings, Row, flag

COLUMNS = ("id", "cisi", "site", "dir", "text")
FINDINGS = Findings(signs="wells", notation="icit", fixes_direction=True)
_WEST_ASIA = ("Mesopotamia", "Persian Gulf")
_IRAN = ("Susa", "Luristan", "Tepe Yahya")
"""The region Iranian Plateau also has sites of Baluchistan, which are not foreign."""


def read_row(place: int, row: Mapping[str, str]) -> Row:
    """Read one side of an object."""
    metadata = {
        "cisi": row["cisi"].strip("-"),
        "site": row["site"],
        "region": row.get("region", ""),
        "object_type": row.get("type", "").partition(":")[0],
        "side": row["id"].partition(".")[2],
        "lines": str(row["text"].count("/") + 1),
        "multi_line": flag("/" in row["text"] or BLANK_SPACE in row["text"]),
        "west_asia": flag(row.get("region") in _WEST_ASIA or row["site"] in _IRAN),
        "object_id": row["id"].partition(".")[0],
    }
    return Row(place, row["text"], row["id"], metadata)
