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
    """Which lines some text of no gaps would fit.

    A gap of unknown length may be as long as it likes, a line of a longer text may go on at both ends, and where a
    doubt has no place any one sign may be wrong.
    """
    lattice = encode(with_open_edges(lines), lines.signs)
    kinds = [GapKind(kind.shortest, MAX_GAP_SIGNS) if kind.shortest < kind.longest else kind for kind in lattice.kinds]
    lattice, unplaced = replace(lattice, kinds=[*kinds, GapKind(1, 1)]), flagged(lines, "unplaced_doubt")
    sources = np.repeat(np.arange(len(lines)), np.where(unplaced, lattice.lengths, 1))
    patterns = lattice.select(sources)
    doubted = patterns.offsets[:-1] + np.arange(len(sources)) - np.searchsorted(sources, sources)
    doubted = doubted[unplaced[sources] & (patterns.codes[doubted] >= 0)]
    patterns.codes[doubted] = ~len(kinds)
    copies = np.zeros(len(lines), bool)
    for found in Index(encode(texts, lines.signs)).matches(patterns):
        copies[sources[found.patterns]] = True
    return copies


def with_rest(train: Trainer, corpus: Corpus, rest: Corpus) -> Trainer:
    """`corpus` has no gaps, and any of its texts that a model is not given may be a test text."""

    def trained(texts: Corpus) -> Model:
        given = set(texts)
        others = corpus.select([text not in given for text in corpus])
        lines = with_open_edges(rest.select(~could_be_copies(rest, others)))
        lines = lines.select(~repeated(lines))
        codes, lengths = np.append(texts.codes, lines.codes), np.append(texts.lengths, lines.lengths)
        return train(Corpus(texts.signs, codes, offsets_of(lengths), lines.gaps, name=texts.name))

    return trained
