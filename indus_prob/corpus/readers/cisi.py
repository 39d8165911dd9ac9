"""The digitised CISI in Parpola numbers: a JSON file for each artefact, in reverse reading order."""

from collections.abc import Iterator
from typing import Any

from indus_prob.corpus.readers.source import Findings, Row, flag

_NOTE = "Read as CISI: texts are turned into reading order, and P000 is a lost passage."
FINDINGS = Findings(signs="parpola", notation="native", fixes_direction=True, notes=(_NOTE,))
_SITES = {"M": "Mohenjo-daro", "H": "Harappa", "L": "Lothal", "K": "Kalibangan", "C": "Chanhu-daro"}


def is_artefact(document: Any) -> bool:
    """Say whether parsed JSON is a list of sides whose graphemes have features."""
    try:
        return "features" in document[0]["graphemes"][0].keys()  # noqa: SIM118 (a string must not pass)
    except (LookupError, TypeError, AttributeError):
        return False


def read_artefact(sides: list[Any], place: int = 1) -> Iterator[Row]:
    """Yield a text for each side, in reading order."""
    for side in sides:
        try:
            yield _read_side(side, place)
        except (LookupError, TypeError, ValueError, AttributeError):
            yield Row(place, "", error="a side needs an id, and graphemes with an id and three features. Mend it")


def _read_side(side: dict[str, Any], place: int) -> Row:
    tokens = []
    lines = set()
    worn = False
    for grapheme in reversed(side["graphemes"]):
        damage, line, uncertainty = map(int, grapheme["features"][:3])
        lost = grapheme["id"] == "P000"
        tokens.append(f"*{grapheme['id']}" if uncertainty and not lost else grapheme["id"])
        lines.add(line)
        worn |= damage > 0
    label = side["id"]
    metadata = {
        "site": _SITES.get(label.partition("-")[0], ""),
        "object_type": side.get("description", ""),
        "side": label[-1] if label[-1].isalpha() else "",
        "lines": str(len(lines)),
        "multi_line": flag(len(lines) > 1),
        "worn": flag(worn),
        "object_id": label[:-1] if label[-1].isalpha() else label,
    }
    return Row(place, " ".join(tokens), label, metadata)
