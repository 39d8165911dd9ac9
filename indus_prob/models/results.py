"""A batch of restored texts, as `Model.restore` gives it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from indus_prob.columns.building import data_of, lists
from indus_prob.columns.jsonl import json_lines
from indus_prob.corpus import display
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.models.fields import Fields, Fitted
from indus_prob.models.protocols import Citing
from indus_prob.models.readings import HEADINGS, Restoration, table_rows

_BLOCK_TEXTS = 2048
"""Rows are made for so many texts at once, when one of them is first looked at."""

_Block = list[tuple[bytes, list[list[int]], list[float | None]]]
"""For each text, the arguments of `Restoration.of`."""


@dataclass(frozen=True, eq=False, repr=False)
class Restorations(Sequence[Restoration]):
    """A sequence of restored texts, in the order given. Each item is a `Restoration`.

    Example:
        >>> import indus_prob as ip
        >>> restored = ip.load_model().restore(["267 99 ? 342", "391 ? 211"], top=3)
        >>> restored.probabilities.shape
        torch.Size([2, 3])
        >>> restored[0].readings[0].signs
        ['267', '99', '48', '342']
    """

    model: Fitted
    corpus: Corpus
    lattice: Lattice
    posterior: Posterior
    _blocks: dict[int, _Block] = field(default_factory=dict, init=False)

    @property
    def signs(self) -> SignList:
        """The model's sign list, in which the lattice and the posterior are."""
        return self.model.signs

    @property
    def log_prob(self) -> Tensor:
        """Each text's log probability in nats, `[texts]`."""
        return torch.from_numpy(self.posterior.log_prob)

    @property
    def probabilities(self) -> Tensor:
        """The readings' probabilities, `[texts, top]`, with 0 where a text has no more."""
        return torch.from_numpy(self.posterior.reading_log_probs).exp()

    def fields(self) -> Fields:
        """Return the builder of the batch's columns."""
        return Fields(self.model, self.corpus, self.lattice, self.posterior)

    def __len__(self) -> int:
        return len(self.corpus)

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
        block, row = divmod(text, _BLOCK_TEXTS)
        if block not in self._blocks:
            first = block * _BLOCK_TEXTS
            self._blocks[block] = self._rows(np.arange(first, min(first + _BLOCK_TEXTS, len(self))))
        return Restoration.of(*self._blocks[block][row])

    def _rows(self, texts: np.ndarray) -> _Block:
        posterior = self.posterior.select(self.lattice, texts)
        fields = Fields(self.model, self.corpus.select(texts), self.lattice.select(texts), posterior)
        lines = data_of(json_lines(pa.record_batch(fields.of_restorations()))).to_pybytes().splitlines()
        places = lists(fields.restored_places(), fields.reading_counts).to_pylist()
        return list(zip(lines, places, fields.gap_priors().to_pylist(), strict=True))

    def to_pandas(self) -> Any:
        """Return a data frame with a row for each reading. A text that has none gets one row, with no rank."""
        rows = []
        for result in self:
            of_text = {name: getattr(result, name) for name in ("id", "text", "log_prob", "approximate")}
            if not result.readings:
                rows.append(of_text)
            for rank, reading in enumerate(result.readings, 1):
                of_reading = {
                    "rank": rank,
                    "reading": " ".join(reading.signs),
                    "probability": reading.probability,
                    "restored": reading.restored,
                    "objects": list(reading.objects),
                }
                rows.append(of_text | of_reading)
        names = ["id", "text", "log_prob", "rank", "reading", "probability", "restored", "approximate"]
        return display.frame(rows, [*names, "objects"] if isinstance(self.model, Citing) else names)

    def __repr__(self) -> str:
        return f"Restorations({len(self):,} texts)"

    def _repr_html_(self) -> str:
        shown = self[: display.ROWS]
        rows = [row for result in shown for row in table_rows(result, most_readings=3)]
        caption = f"{len(self):,} texts, and their first readings"
        return display.table(caption, HEADINGS, rows, len(self) - len(shown), self.signs.name)
