"""Readings as their source would write them, with the restored signs in brackets."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import pyarrow as pa

from indus_prob.columns.building import strings
from indus_prob.corpus import notations
from indus_prob.corpus.gaps import Gap, LineBreak, Piece
from indus_prob.corpus.notations.style import Style
from indus_prob.inference.lattice import NO_SIGN
from indus_prob.models.results import Restorations


def written_fields(restored: Restorations, sources: Sequence[str], style: Style) -> dict[str, pa.Array]:
    """For all the readings, text after text. `sources` are the texts as they were written."""
    written, places, turn = [], [], -1 if style.backwards else 1
    for text, (source, result) in enumerate(zip(sources, restored, strict=True)):
        pieces = notations.read(source, style)[::turn]
        for rank, reading in enumerate(result.readings):
            written.append(notations.write([*_filled(pieces, restored, text, rank)][::turn], style, like=source))
            places.append(reading.restored)
    return {"written": strings(written), "restored": pa.array(places, pa.large_list(pa.int64()))}


def _filled(pieces: Sequence[Piece], restored: Restorations, text: int, rank: int) -> Iterator[Piece]:
    """A doubtful sign that the reading keeps stays doubtful."""
    lattice, codes = restored.lattice, iter(restored.corpus.text_codes(text))
    slots = pairwise(lattice.slot_offsets[lattice.gap_offsets[text] : lattice.gap_offsets[text + 1] + 1])
    fills = (restored.posterior.fills[first:last, rank] for first, last in slots)
    for piece in pieces:
        if isinstance(piece, LineBreak) or (code := next(codes)) >= 0:
            yield piece
            continue
        gap = restored.corpus.gaps[~code]
        signs = [restored.sign_name(sign, gap) for sign in next(fills).tolist() if sign != NO_SIGN]
        yield from [piece] if gap.doubtful and signs == [gap.named] else (Gap(supplied=sign) for sign in signs)
