"""One restored text, as the objects that a user looks at."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from indus_prob.corpus import display
from indus_prob.inference.lattice import SAMPLED, SEARCHED
from indus_prob.notes import cited, percent

SHOWN = ("id", "text and readings", "probability", "")
_OPEN_GAP = re.compile(r"(?<!\S)(?:\.\.\.|\?\{(\d+),(?!\1\})\d+\})(?!\S)")
WEIGHT = "log_prob is a weight and no probability, since a reading counts once for each way to fill the gaps with it"


def approximation(kind: int, noise: float) -> str | None:
    """How a result of this kind falls short of exact, if it does."""
    if kind == SEARCHED:
        return "the probabilities are exact, but a likelier reading may have been missed"
    if kind == SAMPLED:
        return (
            "the probabilities are estimated by importance sampling, with a standard error of up to about "
            f"{max(noise, 0.001):.3f}"
        )
    return None


class Candidate(NamedTuple):
    """A sign, and its posterior probability in one place."""

    sign: str
    probability: float


class _Reading(NamedTuple):
    signs: list[str]
    probability: float
    restored: list[int]
    """The places in `signs` that fill a gap."""


class Reading(_Reading):
    """A whole text with its gaps filled. It unpacks into three fields, so the others are plain attributes."""

    copies: int = 0
    """How many of the model's training lines bear this text, if it remembers them."""
    objects: Sequence[str] = ()
    """Their ids."""


class Verdict(NamedTuple):
    """What the rest of a text says of a sign that is doubtful, or that an editor has restored."""

    sign: str
    probability: float
    rank: int
    """From 1. A sign ranks after all that tie with it."""
    candidates: list[Candidate]


class _GapPosterior(NamedTuple):
    position: int
    slots: list[list[Candidate]]
    """The likeliest first signs, second signs, and so on. Each list leaves out the chance that the gap is shorter."""
    lengths: dict[int, float] | None
    """The probability of each length, if that is not known."""


class GapPosterior(_GapPosterior):
    """What may have stood in one gap."""

    adjacent: list[Candidate] | None = None
    """If its length is not known, the likeliest signs next to the legible text: a broken start's last, or the first."""
    context: Verdict | None = None
    """For a doubtful sign, with its mark read as `?`."""
    editor: Verdict | None = None
    """For an editor's restoration."""

    @property
    def candidates(self) -> list[Candidate]:
        """The likeliest first, or only, signs."""
        return self.slots[0]

    def to_dict(self) -> dict[str, Any]:
        """As in `Restoration.to_dict`."""
        fields: dict[str, Any] = {"position": self.position, "candidates": _listed(self.candidates)}
        if self.lengths is not None:
            fields["lengths"] = [{"length": n, "probability": share} for n, share in self.lengths.items()]
        if len(self.slots) > 1:
            fields["slots"] = list(map(_listed, self.slots))
        if self.adjacent is not None:
            fields["adjacent"] = _listed(self.adjacent)
        for name, verdict in (("context", self.context), ("editor", self.editor)):
            if verdict is not None:
                fields[name] = verdict._asdict() | {"candidates": _listed(verdict.candidates)}
        return fields


def _listed(candidates: list[Candidate]) -> list[dict[str, Any]]:
    return [candidate._asdict() for candidate in candidates]


class Restoration(NamedTuple):
    """One text. `log_prob` sums over every way to fill it, and probabilities are relative to that sum."""

    id: str
    text: str
    log_prob: float
    readings: list[Reading]
    gaps: list[GapPosterior]
    approximate: str | None
    """How the result falls short of exact, if it does."""

    @property
    def is_weight(self) -> bool:
        """Whether `log_prob` is no probability, because the text has two or more gaps of unknown length."""
        return len(_OPEN_GAP.findall(self.text)) > 1 and self.log_prob > -math.inf

    def _repr_html_(self) -> str:
        return display.table(f"Text {self.id}", SHOWN, list(shown_rows(self, display.ROWS)))

    def to_dict(self) -> dict[str, Any]:
        """The fields of `indus-prob restore --format jsonl`."""
        gaps, readings = [gap.to_dict() for gap in self.gaps], []
        for reading in self.readings:
            cited = {"copies": reading.copies, "objects": list(reading.objects)} if reading.copies else {}
            readings.append({"signs": reading.signs, "probability": reading.probability, **cited})
        row = {"id": self.id, "text": self.text, "log_prob": self.log_prob, "readings": readings, "gaps": gaps}
        remarks = {"approximate": self.approximate, "note": WEIGHT if self.is_weight else None}
        return row | {name: remark for name, remark in remarks.items() if remark}


def shown_rows(result: Restoration, most: int) -> Iterator[tuple[object, ...]]:
    """Rows under `SHOWN`."""
    verdicts = [own for gap in result.gaps for own in (gap.context, gap.editor) if own]
    remarks = [f"by context alone {own.sign} has {percent(own.probability)}" for own in verdicts]
    remarks += filter(None, [result.approximate])
    yield result.id, display.Signs(result.text), "", "; ".join(remarks)
    for reading in result.readings[:most] if result.gaps else ():
        signs = display.Marked(" ".join(reading.signs))
        signs.restored = reading.restored
        yield (
            "",
            signs,
            percent(reading.probability),
            f"on {cited(reading.objects, reading.copies)}" if reading.copies else "",
        )
