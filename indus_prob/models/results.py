"""Restored texts: arrays for the batch, and objects for whichever texts are looked at."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus import display
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.corpus.signs import UNKNOWN, SignList
from indus_prob.inference.lattice import NO_SIGN, Lattice, Posterior
from indus_prob.models.citations import Citations
from indus_prob.models.readings import (
    SHOWN,
    Candidate,
    GapPosterior,
    Reading,
    Restoration,
    Verdict,
    approximation,
    shown_rows,
)
from indus_prob.models.verdicts import Verdicts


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
        rows = [row for result in first for row in shown_rows(result, 3)]
        return display.table(
            f"{len(self):,} texts, and their first readings", SHOWN, rows, len(self) - len(first), self.signs.name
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
            if not result.readings:
                rows.append(about)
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
