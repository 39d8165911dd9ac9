"""What a model that remembers its training lines says of each reading."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Ints, spans
from indus_prob.limits import MAX_CITED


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
