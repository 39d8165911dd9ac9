"""One restored text as Python objects: a view of the row that `indus-prob restore` would write for it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from indus_prob.corpus import display
from indus_prob.notes import cited, percent

HEADINGS = ("id", "text and readings", "probability", "")
WEIGHT = "log_prob is a weight and no probability, since a reading counts once for each way to fill the gaps with it"

Row = Mapping[str, Any]


class Candidate(NamedTuple):
    """A sign, and its posterior probability in one place."""

    sign: str
    probability: float


class RankInContext(NamedTuple):
    """What the rest of a text says of a sign that is doubtful, or that an editor has restored."""

    sign: str
    probability: float
    rank: int
    """From 1. A sign ranks after all that tie with it."""
    candidates: list[Candidate]
    """The signs that the context prefers."""


# Users unpack these three as tuples. So each keeps the length that it has, and its further fields are attributes.


class _ReadingTuple(NamedTuple):
    signs: list[str]
    probability: float
    restored: list[int]


class Reading(_ReadingTuple):
    """A whole text with its gaps filled.

    Attributes:
        signs: The signs, in reading order.
        probability: The probability of this reading, given what is legible.
        restored: The places in `signs` that fill a gap.
        copies: How many of the model's training lines bear this text, if it remembers them.
        objects: The ids of those lines.
    """

    copies: int = 0
    objects: Sequence[str] = ()


class _GapTuple(NamedTuple):
    position: int
    slots: list[list[Candidate]]
    lengths: dict[int, float] | None


class GapPosterior(_GapTuple):
    """What may have stood in one gap.

    Attributes:
        position: The gap's place among the written tokens, from 0.
        slots: The likeliest first signs, second signs, and so on. Each list leaves out the chance of a shorter gap.
        lengths: The probability of each length, if the length is not known.
        adjacent: For such a gap, the likeliest signs next to the legible text: the last of a broken start, and
            otherwise the first.
        context: For a doubtful sign, how it ranks when its mark is read as `?`.
        editor: The same for a sign that an editor has restored.
        prior: What was assumed before the text was seen: the chance that a doubtful sign is as written, or of a loss
            in a gap that may be empty.
    """

    adjacent: list[Candidate] | None = None
    context: RankInContext | None = None
    editor: RankInContext | None = None
    prior: float | None = None

    @property
    def candidates(self) -> list[Candidate]:
        """The likeliest first, or only, signs."""
        return self.slots[0]


class _RestorationTuple(NamedTuple):
    id: str
    text: str
    log_prob: float
    readings: list[Reading]
    gaps: list[GapPosterior]
    approximate: str | None


class Restoration(_RestorationTuple):
    """One text, with its likeliest readings.

    Attributes:
        id: The text's id.
        text: The text, in the native notation.
        log_prob: Its log probability in nats, summed over every way to fill it. The other probabilities are relative
            to that sum.
        readings: The likeliest whole texts, best first.
        gaps: What may have stood in each gap.
        approximate: How the result falls short of exact, if it does.
        hit_rate: From a calibrated model, how often such first readings were right on held-out texts.
        unseen_signs: How many of its signs the model did not see in training.
        note: Anything else to know about this text.
    """

    hit_rate: float | None = None
    unseen_signs: int = 0
    note: str | None = None
    _line: bytes

    @classmethod
    def of(cls, line: bytes, restored_places: Sequence[list[int]], priors: Sequence[float | None]) -> "Restoration":
        """Read a line of JSON. The other arguments are each reading's `restored`, and each gap's `prior`."""
        row = _parse(line)
        readings = list(map(_reading, row["readings"], restored_places))
        gaps = list(map(_gap, row["gaps"], priors))
        view = cls(row["id"], row["text"], row["log_prob"], readings, gaps, row.get("approximate"))
        view.hit_rate = row.get("hit_rate")
        view.unseen_signs = row.get("unseen_signs", 0)
        view.note = row.get("note")
        view._line = line
        return view

    @property
    def is_weight(self) -> bool:
        """Whether `log_prob` is no probability, because the text has two or more gaps of unknown length."""
        return WEIGHT in (self.note or "")

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that `indus-prob restore --format jsonl` writes for this text.

        Example:
            >>> import indus_prob as ip
            >>> list(ip.load_model().restore("267 99 ? 342")[0].to_dict())
            ['id', 'text', 'log_prob', 'readings', 'gaps']
        """
        return _parse(self._line)

    def _repr_html_(self) -> str:
        return display.table(f"Text {self.id}", HEADINGS, list(table_rows(self, display.ROWS)))


def _parse(line: bytes) -> dict[str, Any]:
    row: dict[str, Any] = orjson.loads(line)
    row["log_prob"] = float(row["log_prob"])  # JSON has minus infinity as a string
    return row


def _reading(row: Row, restored: list[int]) -> Reading:
    reading = Reading(row["signs"], row["probability"], restored)
    if "copies" in row:
        reading.copies, reading.objects = row["copies"], row["objects"]
    return reading


def _gap(row: Row, prior: float | None) -> GapPosterior:
    slots = list(map(_candidates, row.get("slots") or [row["candidates"]]))
    lengths = {entry["length"]: entry["probability"] for entry in row["lengths"]} if "lengths" in row else None
    gap = GapPosterior(row["position"], slots, lengths)
    if prior is not None:
        gap.prior = prior
    if "adjacent" in row:
        gap.adjacent = _candidates(row["adjacent"])
    if "context" in row:
        gap.context = _rank_in_context(row["context"])
    if "editor" in row:
        gap.editor = _rank_in_context(row["editor"])
    return gap


def _rank_in_context(row: Row) -> RankInContext:
    return RankInContext(row["sign"], row["probability"], row["rank"], _candidates(row["candidates"]))


def _candidates(rows: Sequence[Row]) -> list[Candidate]:
    return [Candidate(row["sign"], row["probability"]) for row in rows]


def table_rows(result: Restoration, most_readings: int) -> Iterator[tuple[object, ...]]:
    """Lay out a text and its first readings for a notebook, under `HEADINGS`."""
    remarks = [remark for gap in result.gaps for remark in _gap_remarks(gap)]
    remarks += filter(None, [result.approximate, result.note])
    yield result.id, display.Signs(result.text), "", "; ".join(remarks)
    if not result.gaps:
        return
    for reading in result.readings[:most_readings]:
        signs = display.Marked(" ".join(reading.signs))
        signs.restored = reading.restored
        bearers = f"on {cited(reading.objects, reading.copies)}" if reading.copies else ""
        yield "", signs, percent(reading.probability), bearers


def _gap_remarks(gap: GapPosterior) -> Iterator[str]:
    for rank in filter(None, (gap.context, gap.editor)):
        yield f"by context alone {rank.sign} has {percent(rank.probability)}"
    if gap.prior is not None and gap.context:
        yield f"the readings give the doubtful sign a prior of {percent(gap.prior)}, and so do not confirm it"
    if gap.prior is not None and gap.lengths:
        chance = percent(1 - gap.lengths[0])
        yield f"the chance of a loss at position {gap.position} is {chance}, from a prior of {percent(gap.prior)}"
