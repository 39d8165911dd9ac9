"""Restored texts: arrays for the batch, and objects for whichever texts are looked at."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, spans
from indus_prob.corpus import display
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.corpus.signs import UNKNOWN, SignList
from indus_prob.inference.lattice import NO_SIGN, SAMPLED, SEARCHED, Lattice, Posterior
from indus_prob.limits import MAX_CITED
from indus_prob.models.verdicts import Verdicts
from indus_prob.notes import cited, percent

_SHOWN = ("id", "text and readings", "probability", "")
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


class Citations(NamedTuple):
    """Which of a model's training lines bear each reading."""

    known: Ints
    """`[texts, top]`: the number of the remembered text that each reading is, or -1."""
    ids: list[str]
    """Of the training lines."""
    lines: Ints
    """Those lines text by text, as a ragged array with `offsets`."""
    offsets: Ints
    origins: Ints | None
    """As in `Lattice`. A line does not cite itself."""

    def cited(self, texts: Ints, ranks: Ints) -> tuple[Ints, Ints, Ints]:
        """For some readings: how many lines bear each, how many are named, and those lines end to end."""
        known = self.known[texts, ranks]
        counts = np.where(known < 0, 0, np.diff(self.offsets)[known])
        lines = self.lines[spans(self.offsets[known], counts.clip(max=MAX_CITED))]
        readings = np.repeat(np.arange(len(known)), counts.clip(max=MAX_CITED))
        itself = lines == (-1 if self.origins is None else self.origins[texts[readings]])
        dropped = np.bincount(readings[itself], minlength=len(known))
        return counts - dropped, counts.clip(max=MAX_CITED) - dropped, lines[~itself]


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
        return display.table(f"Text {self.id}", _SHOWN, list(_shown(self, display.ROWS)))

    def to_dict(self) -> dict[str, Any]:
        """The fields of `indus-prob restore --format jsonl`."""
        gaps, readings = [gap.to_dict() for gap in self.gaps], []
        for reading in self.readings:
            cited = {"copies": reading.copies, "objects": list(reading.objects)} if reading.copies else {}
            readings.append({"signs": reading.signs, "probability": reading.probability, **cited})
        row = {"id": self.id, "text": self.text, "log_prob": self.log_prob, "readings": readings, "gaps": gaps}
        remarks = {"approximate": self.approximate, "note": WEIGHT if self.is_weight else None}
        return row | {name: remark for name, remark in remarks.items() if remark}


def _shown(result: Restoration, most: int) -> Iterator[tuple[object, ...]]:
    """Rows under `_SHOWN`."""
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


@dataclass(frozen=True, eq=False, repr=False)
class Restorations(Sequence[Restoration]):
    """A batch of restored texts, in the order given."""

    corpus: Corpus
    signs: SignList
    lattice: Lattice
    posterior: Posterior
    citations: Citations | None = None
    judge: Callable[[], Verdicts] | None = None
    """Gives `verdicts`, which take a second restoration, when they are first wanted."""

    @cached_property
    def verdicts(self) -> Verdicts:
        """On each doubtful sign, and each that an editor has restored."""
        return self.judge() if self.judge and self.posterior.candidates.shape[1] else Verdicts.none()

    @cached_property
    def adjacent(self) -> tuple[Ints, Floats]:
        """`[gaps, candidates]`: the signs that `GapPosterior.adjacent` lists, and their probabilities."""
        return self.posterior.adjacent(self.lattice)

    @property
    def log_prob(self) -> Tensor:
        """`[texts]`."""
        return torch.from_numpy(self.posterior.log_prob)

    @property
    def probabilities(self) -> Tensor:
        """The readings' probabilities, `[texts, top]`."""
        return torch.from_numpy(self.posterior.reading_log_probs).exp()

    def __len__(self) -> int:
        return len(self.corpus)

    def __repr__(self) -> str:
        return f"Restorations({len(self):,} texts)"

    def _repr_html_(self) -> str:
        first = self[: display.ROWS]
        rows = [row for result in first for row in _shown(result, 3)]
        return display.table(
            f"{len(self):,} texts, and their first readings", _SHOWN, rows, len(self) - len(first), self.signs.name
        )

    def to_pandas(self) -> Any:
        """A row for each reading, or one with no rank for a text that has none."""
        rows = []
        for result in self:
            about = {
                "id": result.id,
                "text": result.text,
                "log_prob": result.log_prob,
                "approximate": result.approximate,
            }
            rows += [about] if not result.readings else []
            for rank, own in enumerate(result.readings, 1):
                fields = {"rank": rank, "reading": " ".join(own.signs), "probability": own.probability}
                rows.append(about | fields | {"restored": own.restored, "objects": list(own.objects)})
        names = ["id", "text", "log_prob", "rank", "reading", "probability", "restored", "approximate"]
        return display.frame(rows, names if self.citations is None else [*names, "objects"])

    def __iter__(self) -> Iterator[Restoration]:
        return map(self._view, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Restoration: ...
    @overload
    def __getitem__(self, index: slice) -> list[Restoration]: ...
    def __getitem__(self, index: int | slice) -> Restoration | list[Restoration]:
        if isinstance(index, slice):
            return [self._view(text) for text in range(len(self))[index]]
        return self._view(range(len(self))[index])

    def _view(self, text: int) -> Restoration:
        slots = slice(*self.lattice.text_slots[text : text + 2].tolist())
        found = self.posterior
        fills, signs = found.fills[slots].tolist(), found.candidates[slots].tolist()
        shares = found.candidate_probs[slots].tolist()
        reached, stopped = found.reached[slots].tolist(), found.stopped[slots].tolist()
        tokens: list[str | tuple[Gap, range]] = []
        gaps, used = [], 0
        for position, code in enumerate(self.corpus.text_codes(text)):
            if code >= 0:
                tokens.append(self.corpus.signs.signs[code])
                continue
            gap, kind = self.corpus.gaps[~code], self.lattice.kinds[~code]
            own = range(used, used + kind.longest)
            used = own.stop
            tokens.append((gap, own))
            ranked = [self._ranked(signs[slot], shares[slot], gap) for slot in own]
            lengths = None
            if kind.shortest < kind.longest and signs[own[0]]:
                chances = [*stopped[own[kind.shortest] : used], reached[used - 1]]
                lengths = {length: min(chance, 1.0) for length, chance in enumerate(chances, kind.shortest)}
            gaps.append(GapPosterior(position, ranked, lengths))
            self._add_details(gaps[-1], int(self.lattice.gap_offsets[text]) + len(gaps) - 1, gap)
        readings = [
            self._reading(tokens, [slot[rank] for slot in fills], math.exp(score))
            for rank, score in enumerate(self.posterior.reading_log_probs[text].tolist())
            if score > -math.inf
        ]
        if self.citations is not None:
            counts, named, lines = self.citations.cited(np.full(len(readings), text), np.arange(len(readings)))
            for reading, count, bearers in zip(
                readings, counts.tolist(), np.split(lines, named.cumsum()), strict=False
            ):
                reading.copies, reading.objects = count, [self.citations.ids[line] for line in bearers]
        approximate = approximation(self.posterior.approximate[text], self.posterior.noise[text])
        log_prob = float(self.posterior.log_prob[text])
        return Restoration(self.corpus.ids[text], self.corpus[text], log_prob, readings, gaps, approximate)

    def _ranked(self, signs: list[int], shares: list[float], gap: Gap) -> list[Candidate]:
        return [Candidate(self.sign_name(sign, gap), share) for sign, share in zip(signs, shares, strict=True) if share]

    def _add_details(self, view: GapPosterior, number: int, gap: Gap) -> None:
        if view.lengths is not None:
            signs, shares = self.adjacent
            view.adjacent = self._ranked(signs[number].tolist(), shares[number].tolist(), gap)
        if gap.named and (row := self.verdicts.row_of(number)) is not None:
            own = self.verdicts
            ranked = self._ranked(own.candidates[row].tolist(), own.candidate_probs[row].tolist(), LOST_SIGN)
            verdict = Verdict(gap.named, float(own.probabilities[row]), int(own.ranks[row]), ranked)
            view.context, view.editor = (verdict, None) if gap.doubtful else (None, verdict)

    def _reading(self, tokens: list[str | tuple[Gap, range]], fills: list[int], probability: float) -> Reading:
        signs: list[str] = []
        restored = []
        for token in tokens:
            if isinstance(token, str):
                signs.append(token)
                continue
            for slot in token[1]:
                if fills[slot] != NO_SIGN:
                    restored.append(len(signs))
                    signs.append(self.sign_name(fills[slot], token[0]))
        return Reading(signs, probability, restored)

    def sign_name(self, sign: int, gap: Gap) -> str:
        """Of one of the model's signs, where it fills this gap."""
        name = self.signs.signs[sign]
        return self.unknown_name(gap) if name == UNKNOWN else name

    def unknown_name(self, gap: Gap) -> str:
        """A written choice keeps its name, even if the model knows it only as the unknown sign."""
        return "|".join(choice for choice in gap.choices if choice not in self.signs.ids) or UNKNOWN
