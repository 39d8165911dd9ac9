"""The ICIT corpus in Wells numbers, which is stored in reverse reading order."""

import re
from collections.abc import Mapping

from indus_prob.corpus.readers.source import Row, Source, flag

COLUMNS = ("id", "cisi", "site", "dir", "text")
SIGNS = "wells"
NOTE = "Read as ICIT: texts are turned into reading order, 000 is a lost sign, and a broken edge is a gap."

_TEXT = re.compile(r"([+\]\[]?)((?:\d{3}[-/]?)+)([+\]\[]?)")
_BLANK_SPACE = "999"
_WEST_ASIA = ("Mesopotamia", "Persian Gulf")
_IRAN = ("Susa", "Luristan", "Tepe Yahya")
"""The region Iranian Plateau also has sites of Baluchistan, which are not foreign."""


def read_row(place: int, row: Mapping[str, str], source: Source) -> Row:
    """One side of an object, with its lines run together."""
    parts = _TEXT.fullmatch(row["text"])
    if not parts:
        return Row(place, row["text"], row["id"], error="the text is not written as +740-390-590+. Mend it")
    stored_first, body, stored_last = parts.groups()
    signs = re.findall(r"\d{3}", body)
    broken = f"?{{0,{source.options.max_gap}}}"
    tokens = [sign for sign in reversed(signs) if sign != _BLANK_SPACE]
    # An edge with no mark is not known to be intact, so it counts as broken.
    if stored_last != "+":
        tokens.insert(0, broken)
    if stored_first != "+":
        tokens.append(broken)
    metadata = {
        "cisi": row["cisi"].strip("-"),
        "site": row["site"],
        "region": row.get("region", ""),
        "object_type": row.get("type", "").partition(":")[0],
        "side": row["id"].partition(".")[2],
        "lines": str(body.count("/") + 1),
        "multi_line": flag("/" in body or _BLANK_SPACE in signs),
        "west_asia": flag(row.get("region") in _WEST_ASIA or row["site"] in _IRAN),
        "object_id": row["id"].partition(".")[0],
    }
    return Row(place, " ".join(tokens), row["id"], metadata)
