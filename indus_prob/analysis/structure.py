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
    """Precision, recall and F1 over a whole corpus, in percent. Each is NaN where it has nothing to count."""

    precision: float
    recall: float
    f: float


class WordScores(NamedTuple):
    """A word is right when both its ends are. A text's own edges are no boundaries."""

    tokens: Score
    boundaries: Score


def _score(pairs: Iterable[tuple[Collection[object], Collection[object]]]) -> Score:
    """Score each text's proposed items against its true ones."""
    right = proposed = true = 0
    for proposed_items, true_items in pairs:
        right += len(set(proposed_items) & set(true_items))
        proposed += len(proposed_items)
        true += len(true_items)

    def percent_of(total: float) -> float:
        return 100 * right / total if total else float("nan")

    return Score(percent_of(proposed), percent_of(true), percent_of((proposed + true) / 2))


def _check_counts(found: Collection[object], true: Collection[object]) -> None:
    if len(found) != len(true):
        raise InputError(f"There are {len(found):,} texts to score, and {len(true):,} true ones. Give the same texts.")


def score_words(found: Sequence[Words], true: Sequence[Words]) -> WordScores:
    """Score a segmentation against the true words.

    Args:
        found: Each text's words, each a list of signs, as a lexicon's `segment` gives them.
        true: The same texts' true words, as `known_words` gives them.

    Returns:
        `tokens` and `boundaries`, each `(precision, recall, f)` in percent.

    Example:
        >>> scores = score_words([[["a"], ["b"], ["c"]]], [[["a", "b"], ["c"]]])
        >>> scores.tokens.f, scores.boundaries.recall
        (40.0, 100.0)
    """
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
    """Read each text's true words from the corpus's metadata.

    Args:
        corpus: Intact texts with a column `word_lengths`, as in `2 4 2`.

    Returns:
        Each text's words, each a list of signs.

    Example:
        >>> import pathlib, indus_prob as ip
        >>> _ = pathlib.Path("words.csv").write_text("text,word_lengths\\na b c,2 1\\n")
        >>> known_words(ip.read_corpus("words.csv"))
        [[['a', 'b'], ['c']]]
    """
    if WORD_LENGTHS not in corpus.metadata:
        raise NotApplicable(f"{corpus.name} has no column {WORD_LENGTHS} to give its true words, as in 2 4 2.")
    words = []
    for text, written in enumerate(corpus.metadata[WORD_LENGTHS]):
        codes = corpus.text_codes(text)
        lengths = [int(length) if length.isdecimal() else 0 for length in written.split()]
        if not all(lengths) or sum(lengths) != len(codes) or min(codes) < 0:
            raise InputError(
                f"{corpus.name}, text {corpus.ids[text]}: {WORD_LENGTHS} is {written!r}. Write whole numbers that add "
                f"up to its {len(codes)} signs, all of which must be legible."
            )
        signs = [corpus.signs.signs[code] for code in codes]
        words.append([signs[first:last] for first, last in pairwise([0, *accumulate(lengths)])])
    return words


def score_brackets(found: Sequence[Tree | Collection[Span] | None], true: Sequence[Tree | Collection[Span]]) -> Score:
    """Score parses against the true trees by their unlabelled brackets.

    Brackets around one sign or a whole text are left out, since every tree has them.

    Args:
        found: For each text a tree, or all its spans `(first, after last)` with that of the whole text, or None if
            it has no tree.
        true: The same texts' true trees or spans.

    Returns:
        `(precision, recall, f)` in percent.

    Example:
        >>> score_brackets([{(0, 4), (0, 2), (2, 4)}], [{(0, 4), (0, 2), (0, 3)}])
        Score(precision=50.0, recall=50.0, f=50.0)
    """
    _check_counts(found, true)

    def inner(brackets: Tree | Collection[Span] | None) -> set[Span]:
        spans: set[Any] = brackets.spans() if isinstance(brackets, Tree) else set(brackets or ())
        whole = (0, max((last for _, last in spans), default=0))
        return {(first, last) for first, last in spans - {whole} if last - first > 1}

    return _score((inner(ours), inner(theirs)) for ours, theirs in zip(found, true, strict=True))


def known_trees(corpus: Corpus) -> list[Tree]:
    """Read each text's true tree from the corpus's metadata.

    Args:
        corpus: Texts with a column `tree`, as in `(S (A a b) c)`.

    Returns:
        A tree for each text.

    Example:
        >>> import pathlib, indus_prob as ip
        >>> _ = pathlib.Path("trees.csv").write_text("text,tree\\na b c,(S (A a b) c)\\n")
        >>> sorted(known_trees(ip.read_corpus("trees.csv"))[0].spans())
        [(0, 2), (0, 3)]
    """
    import nltk  # slow to import

    def converted(node: nltk.Tree) -> Tree:
        return Tree(node.label(), [child if isinstance(child, str) else converted(child) for child in node])

    if TREE not in corpus.metadata:
        raise NotApplicable(f"{corpus.name} has no column {TREE} to give its true trees, as in (S (A a b) c).")
    trees = []
    for text, written in enumerate(corpus.metadata[TREE]):
        try:
            tree = nltk.Tree.fromstring(written)
        except ValueError:
            tree = None
        if tree is None or len(tree.leaves()) != corpus.lengths[text]:
            raise InputError(
                f"{corpus.name}, text {corpus.ids[text]}: its {TREE} is not brackets around its signs. Write it as "
                "(S (A a b) c)."
            )
        trees.append(converted(tree))
    return trees
