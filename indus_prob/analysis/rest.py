"""Learning also from the lines that cleaning removes, without letting a test text in through one of them."""

from dataclasses import replace

import numpy as np

from indus_prob.analysis.evaluation import Trainer
from indus_prob.arrays import Bools, offsets_of
from indus_prob.corpus.cleaning import flagged, repeated, with_open_edges
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import encode
from indus_prob.inference.lattice import GapKind
from indus_prob.inference.search.matching import Index
from indus_prob.limits import MAX_GAP_SIGNS
from indus_prob.models.base import Model


def could_be_copies(lines: Corpus, texts: Corpus) -> Bools:
    """Return a mask of the lines that one of `texts`, which have no gaps, would fit.

    A gap of unknown length may be as long as it likes, a line of a longer text may go on at both ends, and where a
    doubt has no place any one sign may be wrong.
    """
    lattice = encode(with_open_edges(lines), lines.signs)
    kinds = [GapKind(kind.shortest, MAX_GAP_SIGNS) if kind.shortest < kind.longest else kind for kind in lattice.kinds]
    any_sign = ~len(kinds)
    lattice = replace(lattice, kinds=[*kinds, GapKind(1, 1)])

    # A line with an unplaced doubt becomes a pattern for each of its tokens, in which that token may be any sign.
    has_doubt = flagged(lines, "unplaced_doubt")
    sources = np.repeat(np.arange(len(lines)), np.where(has_doubt, lattice.lengths, 1))
    patterns = lattice.select(sources)
    positions = np.arange(len(sources)) - np.searchsorted(sources, sources)
    tokens = patterns.offsets[:-1] + positions
    patterns.codes[tokens[has_doubt[sources] & (patterns.codes[tokens] >= 0)]] = any_sign

    could_be_copy = np.zeros(len(lines), bool)
    for matches in Index(encode(texts, lines.signs)).matches(patterns):
        could_be_copy[sources[matches.patterns]] = True
    return could_be_copy


def with_rest(train: Trainer, corpus: Corpus, rest: Corpus) -> Trainer:
    """Return a trainer that also learns from the lines of `rest` that could not be copies of a test text.

    `corpus` has no gaps, and any of its texts that the trainer is not given may be a test text.
    """

    def train_with_rest(texts: Corpus) -> Model:
        given = set(texts)
        held_out = corpus.select([text not in given for text in corpus])
        lines = with_open_edges(rest.select(~could_be_copies(rest, held_out)))
        lines = lines.select(~repeated(lines))
        codes = np.append(texts.codes, lines.codes)
        offsets = offsets_of(np.append(texts.lengths, lines.lengths))
        blank = np.full(len(lines), "", object)
        metadata = {name: np.append(cells, lines.metadata.get(name, blank)) for name, cells in texts.metadata.items()}
        return train(Corpus(texts.signs, codes, offsets, lines.gaps, metadata=metadata, name=texts.name))

    return train_with_rest
