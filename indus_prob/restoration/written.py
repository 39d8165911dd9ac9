"""`--as-written`: readings in their source's notation and direction, with the restored signs in brackets."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa

from indus_prob.columns.building import strings
from indus_prob.corpus import notations
from indus_prob.corpus.gaps import Gap, LineBreak, Piece
from indus_prob.corpus.notations.atf_editing import EditedText
from indus_prob.corpus.notations.joints import joints_of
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
        pieces = notations.read(source, style)
        write = _writer(pieces, source, style)
        for rank in np.flatnonzero(log_probs > -np.inf).tolist():
            fillings = list(_fillings(pieces[::direction], restored, text, rank))
            written.append(write([filling[::direction] for filling in fillings[::direction]]))
    return strings(written)


def _writer(pieces: Sequence[Piece], source: str, style: Style) -> Callable[[Sequence[list[Piece]]], str]:
    """Return a function that writes a text, given what stands in the place of each of its pieces."""
    if EditedText.suits(source, style):
        return EditedText(source, style).filled
    joints = joints_of(pieces, source, style)
    return lambda fillings: notations.write(list(chain(*fillings)), style, _filled_joints(fillings, joints))


def _filled_joints(fillings: Sequence[list[Piece]], joints: Sequence[str]) -> list[str]:
    """Return the joint before each piece of a reading. Where an empty gap had a space before it, that space stays."""
    filled_joints = []
    keeps_space = False
    for filling, joint in zip(fillings, joints, strict=True):
        if filling:
            filled_joints += [" " if keeps_space else joint] + [" "] * (len(filling) - 1)
        keeps_space = not filling and (keeps_space or joint == " ")
    return filled_joints


def _fillings(pieces: Sequence[Piece], restored: Restorations, text: int, rank: int) -> Iterator[list[Piece]]:
    """Yield what one reading has in the place of each piece. A doubtful sign that it keeps stays doubtful."""
    lattice = restored.lattice
    codes = iter(restored.corpus.text_codes(text))
    gap_slots = pairwise(lattice.slot_offsets[lattice.gap_offsets[text] : lattice.gap_offsets[text + 1] + 1])
    for piece in pieces:
        code = 0 if isinstance(piece, LineBreak) else next(codes)
        if code >= 0:
            yield [piece]
            continue
        gap = restored.corpus.gaps[~code]
        fills = restored.posterior.fills[slice(*next(gap_slots)), rank]
        names = [restored.signs.signs[sign] for sign in fills[fills != NO_SIGN].tolist()]
        names = [unknown_name(gap, restored.signs) if name == UNKNOWN else name for name in names]
        if gap.doubtful and names == [gap.named]:
            yield [piece]
        else:
            yield [Gap(supplied=name) for name in names]
