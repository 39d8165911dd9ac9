"""Texts whose words and trees are known, drawn by code that shares nothing with the package."""

from pathlib import Path

import nltk
import numpy as np

GRAMMARS = Path(__file__).parent / "grammars"
WORDS = ("ab", "cde", "fg", "bhi", "jkla", "m", "nc", "opq", "rs", "tuv", "wx", "yzd")


def planted_words(count):
    rng = np.random.default_rng(0)
    return [[WORDS[word] for word in rng.integers(len(WORDS), size=rng.integers(1, 7))] for _ in range(count)]


def planted_trees(path, count, longest=14):
    """Each text, and the spans of its brackets."""
    grammar, rng, found = nltk.PCFG.fromstring(path.read_text()), np.random.default_rng(0), []

    def derive(symbol, signs, spans, depth):
        if isinstance(symbol, str):
            signs.append(symbol)
        elif depth > 2 * longest or len(signs) > longest:
            signs += ["too long"] * (longest + 1)
        else:
            first, rules = len(signs), grammar.productions(symbol)
            for child in rules[rng.choice(len(rules), p=[rule.prob() for rule in rules])].rhs():
                derive(child, signs, spans, depth + 1)
            spans.add((first, len(signs)))

    while len(found) < count:
        derive(grammar.start(), signs := [], spans := set(), 0)
        if len(signs) <= longest:
            found.append((" ".join(signs), spans))
    return [text for text, _ in found], [spans for _, spans in found]
