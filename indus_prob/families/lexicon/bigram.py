"""The probabilities of words, in the form that the sampler and the fitted model share."""

from collections.abc import Callable

import numpy as np

from indus_prob.arrays import Bools, Floats, Ints, spans
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, Runs, Substrings


def spelling_chain(runs: Runs, substrings: Substrings, words: Ints, counts: Ints, signs: int) -> Floats:
    """How new words are spelt: a Witten-Bell bigram `[signs + 1, signs + 1]` of so many copies of each of `words`.

    The last symbol is a word's edge. The word with no signs is the end of a text.
    """
    lengths = substrings.lengths[words]
    spelt = runs.signs[spans(substrings.lasts[words] + 1 - lengths, lengths)]
    stream = np.insert(spelt, np.append(0, lengths.cumsum()), signs)
    pairs = np.bincount(stream[:-1] * (signs + 1) + stream[1:], np.repeat(counts, lengths + 1), (signs + 1) ** 2)
    pairs = pairs.reshape(signs + 1, signs + 1)
    alone, types = pairs.sum(0) + 0.5, np.count_nonzero(pairs, axis=1)[:, None] + 1
    return (pairs + types * alone / alone.sum()) / (pairs.sum(1, keepdims=True) + types)


def spelling_probs(runs: Runs, substrings: Substrings, chain: Floats) -> Floats:
    """Each substring's probability as a new word. One of the greatest length ends for certain."""
    sums = np.append(0, np.log(chain[runs.signs[:-1], runs.signs[1:]]).cumsum())
    lasts, lengths = substrings.lasts[FIRST_WORD:], substrings.lengths[FIRST_WORD:]
    firsts, ends = lasts + 1 - lengths, np.where(lengths < substrings.ending.shape[1], chain[runs.signs[lasts], -1], 1)
    probabilities = np.zeros(len(substrings.lengths))
    probabilities[EDGE] = chain[-1, -1]
    probabilities[FIRST_WORD:] = chain[-1, runs.signs[firsts]] * np.exp(sums[lasts] - sums[firsts]) * ends
    return probabilities


def bigram_log_probs(
    before: Ints, words: Ints, own: Callable[[Ints, Ints], Floats], known: Bools, backoffs: Floats, alone: Floats
) -> Floats:
    """`P(word | before) = own(before, word) + backoffs · alone`. `own` is asked only about the `known` pairs."""
    probabilities = backoffs * alone
    before, words = np.broadcast_arrays(before, words)
    probabilities[known] += own(before[known], words[known])
    return np.log(probabilities.clip(1e-300))
