"""The base distribution over words: a bigram of signs, which spells each new word.

A spelling model is `[signs + 1, signs + 1]`. Its last row is the start of a word, and its last column the end. The
word with no signs is the end of a text.
"""

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, Runs, Substrings


def estimate_spelling_model(runs: Runs, substrings: Substrings, words: Ints, counts: Ints, signs: int) -> Floats:
    """Estimate an interpolated Witten-Bell bigram from `counts` copies of each of `words`."""
    symbols = signs + 1
    lengths = substrings.lengths[words]
    stream = np.insert(substrings.spell(words, runs), np.append(0, lengths.cumsum()), signs)
    pairs = stream[:-1] * symbols + stream[1:]
    pair_counts = np.bincount(pairs, np.repeat(counts, lengths + 1), symbols**2).reshape(symbols, symbols)
    unigram_counts = pair_counts.sum(0) + 0.5
    followers = np.count_nonzero(pair_counts, axis=1)[:, None] + 1
    smoothed = pair_counts + followers * unigram_counts / unigram_counts.sum()
    return smoothed / (pair_counts.sum(1, keepdims=True) + followers)


def spelling_probabilities(runs: Runs, substrings: Substrings, spelling_model: Floats) -> Floats:
    """Return the probability of each substring as a new word. One of the greatest length ends for certain."""
    lasts = substrings.lasts[FIRST_WORD:]
    lengths = substrings.lengths[FIRST_WORD:]
    firsts = lasts + 1 - lengths
    log_prefixes = np.append(0, np.log(spelling_model[runs.signs[:-1], runs.signs[1:]]).cumsum())
    starts = spelling_model[-1, runs.signs[firsts]]
    middles = np.exp(log_prefixes[lasts] - log_prefixes[firsts])
    ends = np.where(lengths < substrings.longest, spelling_model[runs.signs[lasts], -1], 1)

    probabilities = np.zeros(len(substrings.lengths))
    probabilities[EDGE] = spelling_model[-1, -1]
    probabilities[FIRST_WORD:] = starts * middles * ends
    return probabilities
