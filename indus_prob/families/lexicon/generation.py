"""Drawing texts from a lexicon word by word, which is far quicker than sign by sign."""

import random
from bisect import bisect
from itertools import accumulate

import numpy as np

from indus_prob.arrays import offsets_of
from indus_prob.families.lexicon.bigram import WordBigram
from indus_prob.families.lexicon.words import EDGE, FIRST_WORD, UNKNOWN
from indus_prob.inference.lattice import Lattice
from indus_prob.limits import MAX_TEXT_SIGNS


def draw_texts(model: WordBigram, longest: int, count: int, rng: np.random.Generator) -> Lattice:
    """Draw `count` texts. One that reaches the limit on a text's length comes back empty."""
    generator = _TextGenerator(model, longest, random.Random(int(rng.integers(2**62))))
    texts = [generator.draw_text() for _ in range(count)]
    codes = np.array([sign for text in texts for sign in text], np.int64)
    lengths = np.array([len(text) for text in texts], np.int64)
    return Lattice(codes, offsets_of(lengths), generator.boundary)


class _TextGenerator:
    """Ancestral sampling by cumulative masses. A draw that falls past a level's total backs off to the next level."""

    def __init__(self, model: WordBigram, longest: int, rng: random.Random) -> None:
        self.longest = longest
        self.uniform = rng.random
        self.boundary = len(model.spelling_model) - 1
        self.spellings = [tuple(model.spelling(word)) for word in range(model.size)]
        self.words = {self.spellings[word]: word for word in range(FIRST_WORD, model.size)}

        self.followers: list[list[int]] = [[] for _ in range(model.size)]
        follower_masses: list[list[float]] = [[] for _ in range(model.size)]
        for context, word, mass in model.bigrams():
            self.followers[context].append(word)
            follower_masses[context].append(mass)
        self.cumulative_bigram = [list(accumulate(masses)) for masses in follower_masses]
        self.cumulative_unigram = model.unigram_masses.cumsum().tolist()
        self.cumulative_spelling = model.spelling_model.cumsum(1)

    def draw_text(self) -> list[int]:
        text: list[int] = []
        context = EDGE
        while len(text) < MAX_TEXT_SIGNS:
            spelling = self._draw_word(context)
            if not spelling:
                return text
            text += spelling
            context = self.words.get(spelling, UNKNOWN)
        return []

    def _draw_word(self, context: int) -> tuple[int, ...]:
        """Draw the signs of the next word, of which the end of the text has none."""
        follower = bisect(self.cumulative_bigram[context], self.uniform())
        if follower < len(self.followers[context]):
            return self.spellings[self.followers[context][follower]]
        word = bisect(self.cumulative_unigram, self.uniform())
        if word < len(self.spellings):
            return self.spellings[word]
        return self._spell_new_word()

    def _spell_new_word(self) -> tuple[int, ...]:
        signs: list[int] = []
        symbol = self.boundary
        while len(signs) < self.longest:
            symbol = bisect(self.cumulative_spelling[symbol], self.uniform())
            if symbol >= self.boundary:
                break
            signs.append(symbol)
        return tuple(signs)
