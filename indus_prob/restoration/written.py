"""`--as-written`: readings in their source's notation and direction, with the restored signs in brackets."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from indus_prob.columns.building import strings
from indus_prob.corpus import notations
from indus_prob.corpus.gaps import Gap, LineBreak, Piece
from indus_prob.corpus.notations.style import Style
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.inference.lattice import NO_SIGN
from indus_prob.models.fields import unknown_name
from indus_prob.models.results import Restorations


def written_readings(restored: Restorations, sources: Sequence[str], style: Style) -> pa.Array:
    """Write out every reading, text after text. `sources` are the texts as the user wrote them."""
    direction = -1 if style.backwards else 1
    written = []
    for text, (source, log_probs) in enumerate(zip(sources, restored.posterior.reading_log_probs, strict=True)):
        pieces = notations.read(source, style)[::direction]
        for rank in np.flatnonzero(log_probs > -np.inf).tolist():
            filled = list(_filled(pieces, restored, text, rank))
            written.append(notations.write(filled[::direction], style, like=source))
    return strings(written)


def _filled(pieces: Sequence[Piece], restored: Restorations, text: int, rank: int) -> Iterator[Piece]:
    """Put one reading's signs in the place of a text's gaps. A doubtful sign that the reading keeps stays doubtful."""
    lattice = restored.lattice
    codes = iter(restored.corpus.text_codes(text))
    gap_slots = pairwise(lattice.slot_offsets[lattice.gap_offsets[text] : lattice.gap_offsets[text + 1] + 1])
    for piece in pieces:
        code = 0 if isinstance(piece, LineBreak) else next(codes)
        if code >= 0:
            yield piece
            continue
        gap = restored.corpus.gaps[~code]
        fills = restored.posterior.fills[slice(*next(gap_slots)), rank]
        names = [restored.signs.signs[sign] for sign in fills[fills != NO_SIGN].tolist()]
        names = [unknown_name(gap, restored.signs) if name == UNKNOWN else name for name in names]
        if gap.doubtful and names == [gap.named]:
            yield piece
        else:
            yield from (Gap(supplied=name) for name in names)
