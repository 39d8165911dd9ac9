"""From texts to the lattice that a model's inference sees."""

import math
from collections.abc import Sequence

import numpy as np

from indus_prob.arrays import Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP, Gap
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse_strictly
from indus_prob.corpus.signs import NUMBERINGS, UNKNOWN, SignList, check_same_list
from indus_prob.errors import check_fraction, check_whole
from indus_prob.inference.lattice import GapKind, Lattice
from indus_prob.limits import MAX_GAP_SIGNS

TextsLike = Corpus | Sequence[str] | Sequence[Sequence[str]] | str


def as_corpus(texts: TextsLike, signs: SignList, max_gap: int = DEFAULT_MAX_GAP) -> Corpus:
    """Read texts as a model with these signs reads them. A corpus only has its sign list checked."""
    if isinstance(texts, Corpus):
        check_same_list(texts.signs.name, signs.name, texts.name)
        return texts
    listed = [texts] if isinstance(texts, str) else list(texts)
    return parse_strictly(listed, ReadOptions(max_gap=max_gap).for_model(signs))


def sign_ids(names: Sequence[str], signs: SignList) -> Ints:
    """Return each name's id in a model's list, where a name that is missing is the unknown sign."""
    return np.array([signs.ids[name if name in signs.ids else UNKNOWN] for name in names], np.int32)


def encode(
    corpus: Corpus,
    signs: SignList,
    max_gap: int = DEFAULT_MAX_GAP,
    doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    loss_prior: float | None = None,
) -> Lattice:
    """Turn a corpus into a lattice in a model's sign ids.

    A lost passage holds 1 to `max_gap` signs. A doubtful sign has `doubt_weight`, and the other signs share the rest.
    A gap that may be empty has the chance `loss_prior` of a loss, or by default the same weight on every length.
    """
    check_whole("max_gap (--max-gap)", max_gap, 1, MAX_GAP_SIGNS)
    check_fraction("doubt_weight (--doubt-weight)", doubt_weight)
    if loss_prior is not None:
        check_fraction("loss_prior (--loss-prior)", loss_prior)
    codes = corpus.codes
    if corpus.signs.signs != signs.signs[: len(corpus.signs)]:
        # A negative code indexes this table from its end, and so stays as it is.
        model_codes = np.append(sign_ids(corpus.signs.signs, signs), np.arange(-len(corpus.gaps), 0))
        codes = model_codes[codes]
    kinds = [_gap_kind(gap, signs, max_gap, doubt_weight) for gap in corpus.gaps]
    if loss_prior is not None:
        kinds = [_with_loss_prior(kind, loss_prior) for kind in kinds]
    return Lattice(codes, corpus.offsets, len(signs), kinds)


def _with_loss_prior(kind: GapKind, loss_prior: float) -> GapKind:
    """Share `loss_prior` equally among the lengths from 1 up, and give the rest to the empty gap."""
    if kind.shortest:
        return kind
    odds_of_each_length = loss_prior / kind.longest / (1 - loss_prior)
    return kind._replace(loss_weight=round(math.log(odds_of_each_length), 12))  # so that the default prior gives 0


def _gap_kind(gap: Gap, signs: SignList, max_gap: int, doubt_weight: float) -> GapKind:
    """Return a gap's lengths, the signs that it lists, and the log weights of a listed sign and of any other."""
    listed = tuple(dict.fromkeys(sign_ids(gap.choices, signs).tolist()))
    if gap.doubtful:
        # An ARPA file may lack some signs of a published list, which must not raise the others' weight.
        size = NUMBERINGS[signs.name].size if signs.name in NUMBERINGS else len(signs)
        other_weight = (1 - doubt_weight) / max(size - 1, 1)
        return GapKind(1, 1, listed, math.log(doubt_weight), math.log(other_weight))
    return GapKind(gap.min_length, gap.max_length or max_gap, listed, 0.0, -math.inf if listed else 0.0)
