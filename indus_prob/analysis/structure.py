"""Scoring words and brackets against known ones."""

from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.readers.brent import WORD_LENGTHS
from indus_prob.distributions.trees import Span, Tree
from indus_prob.errors import InputError, NotApplicable

TREE = "tree"
"""The column of metadata in which a corpus can give its true trees, as `(S (A a b) c)`."""
Words = Sequence[Sequence[str]]


class Score(NamedTuple):
    """Over the whole corpus, in percent. Each is NaN where it has nothing to count."""

    precision: float
    recall: float
    f: float


class WordScores(NamedTuple):
    """A word is right when both its ends are. A text's own edges are no boundaries."""

    tokens: Score
    boundaries: Score


def _score(pairs: Iterable[tuple[Collection[object], Collection[object]]]) -> Score:
    right = found = true = 0
    for ours, theirs in pairs:
        right, found, true = right + len(set(ours) & set(theirs)), found + len(ours), true + len(theirs)
    return Score(*(100 * right / whole if whole else float("nan") for whole in (found, true, (found + true) / 2)))


def _check_counts(found: Collection[object], true: Collection[object]) -> None:
    if len(found) != len(true):
        raise InputError(f"There are {len(found):,} texts to score, and {len(true):,} true ones. Give the same texts.")


def score_words(found: Sequence[Words], true: Sequence[Words]) -> WordScores:
    """For each text its words, as `segment` and `known_words` give them."""
    _check_counts(found, true)
    cuts = [[[0, *accumulate(map(len, words))] for words in pair] for pair in zip(found, true, strict=True)]
    for number, (ours, theirs) in enumerate(cuts, 1):
        if ours[-1] != theirs[-1]:
            raise InputError(f"Text {number} has {ours[-1]} signs, but its true words have {theirs[-1]}.")
    return WordScores(
        tokens=_score((list(pairwise(ours)), list(pairwise(theirs))) for ours, theirs in cuts),
        boundaries=_score((ours[1:-1], theirs[1:-1]) for ours, theirs in cuts),
    )


def known_words(corpus: Corpus) -> list[list[list[str]]]:
    """Each text's true words, from its metadata."""
    if WORD_LENGTHS not in corpus.metadata:
        raise NotApplicable(f"{corpus.name} has no column {WORD_LENGTHS} to give its true words, as in 2 4 2.")
    result = []
    for text, written in enumerate(corpus.metadata[WORD_LENGTHS]):
        codes, lengths = corpus.text_codes(text), [int(n) if n.isdecimal() else 0 for n in written.split()]
        if not all(lengths) or sum(lengths) != len(codes) or min(codes) < 0:
            raise InputError(
                f"{corpus.name}, text {corpus.ids[text]}: {WORD_LENGTHS} is {written!r}. Write whole numbers that add "
                f"up to its {len(codes)} signs, all of which must be legible."
            )
        signs = [corpus.signs.signs[code] for code in codes]
        result.append([signs[first:last] for first, last in pairwise([0, *accumulate(lengths)])])
    return result


def score_brackets(found: Sequence[Tree | Collection[Span] | None], true: Sequence[Tree | Collection[Span]]) -> Score:
    """Unlabelled. Brackets around one sign or a whole text are left out, since every tree has them.

    Each text is a tree, or all its spans, that of the whole text included. None is a text with no tree.
    """
    _check_counts(found, true)

    def inner(brackets: Tree | Collection[Span] | None) -> set[Span]:
        spans: set[Any] = brackets.spans() if isinstance(brackets, Tree) else set(brackets or ())
        whole = (0, max((last for _, last in spans), default=0))
        return {(first, last) for first, last in spans - {whole} if last - first > 1}

    return _score((inner(ours), inner(theirs)) for ours, theirs in zip(found, true, strict=True))


def known_trees(corpus: Corpus) -> list[Tree]:
    """Each text's true tree, from its metadata."""
    from nltk import Tree as Bracketed

    if TREE not in corpus.metadata:
        raise NotApplicable(f"{corpus.name} has no column {TREE} to give its true trees, as in (S (A a b) c).")
    trees = []
    for text, written in enumerate(corpus.metadata[TREE]):
        try:
            read = Bracketed.fromstring(written)
        except ValueError:
            read = None
        if read is None or len(read.leaves()) != corpus.lengths[text]:
            raise InputError(
                f"{corpus.name}, text {corpus.ids[text]}: its {TREE} is not brackets around its signs. Write it as "
                "(S (A a b) c)."
            )

        def plain(node: Bracketed) -> Tree:
            return Tree(node.label(), [child if isinstance(child, str) else plain(child) for child in node])

        trees.append(plain(read))
    return trees
