"""Ways to divide a corpus into training and test texts."""

import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from indus_prob.arrays import Bools, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import encode
from indus_prob.errors import InputError, NotApplicable, check_choice, check_whole


class Split(NamedTuple):
    """Masks of a corpus's training and test texts. A text may be in neither."""

    train: Bools
    test: Bools


def distinct_texts(corpus: Corpus) -> Ints:
    """Give each text the index of its first copy. Copies are not independent, so intervals resample them together."""
    _, numbers = encode(corpus, corpus.signs).distinct()
    _, first_copies = np.unique(numbers, return_index=True)
    return first_copies[numbers]


def fold_splits(folds: Ints) -> list[Split]:
    """Make the splits of k-fold cross-validation, which hold out each fold in turn.

    Args:
        folds: Each text's fold.

    Returns:
        A `Split(train, test)` of masks for each fold.

    Example:
        >>> [split.test.tolist() for split in fold_splits([0, 1, 0])]
        [[True, False, True], [False, True, False]]
    """
    return [Split(np.not_equal(folds, fold), np.equal(folds, fold)) for fold in np.unique(folds)]


def shuffled_folds(count: int, folds: int = 5, seed: int = 0) -> Ints:
    """Shuffle texts with Python's `random`, and deal them out to folds like cards.

    Args:
        count: The number of texts.
        folds: The number of folds.
        seed: The seed of the shuffle.

    Returns:
        Each text's fold, from 0.

    Example:
        >>> sorted(shuffled_folds(5, folds=2).tolist())
        [0, 0, 0, 1, 1]
    """
    check_whole("folds", folds, 2)
    check_whole("seed", seed, 0)
    if count < folds:
        raise NotApplicable(f"{folds} folds need at least {folds} texts, and there are {count}. Use fewer folds.")
    order = list(range(count))
    random.Random(seed).shuffle(order)
    return np.argsort(order) % folds


def read_folds(path: Path, count: int) -> Ints:
    """Read the folds of `count` texts, from a file with one on each line."""
    try:
        lines = path.read_text("utf-8-sig", "replace").rstrip().splitlines()
    except OSError as error:
        raise InputError(f"{path}: cannot read the folds ({error.strerror}). Check the path.") from error
    for line_number, line in enumerate(lines, 1):
        if not line.strip().isdecimal() or len(line.strip()) > 9:
            raise InputError(
                f"{path}, line {line_number}: {line[:40]!r} is not a fold. Write a whole number on each line."
            )
    folds = np.array([int(line) for line in lines])
    if len(folds) != count or len(set(folds)) < 2:
        raise InputError(
            f"{path}: it has {len(folds):,} lines. Give each of the {count:,} texts that are left after cleaning "
            "one of two or more folds."
        )
    return folds


def edit_slots(corpus: Corpus) -> sparse.csr_array:
    """Return which patterns such as `a _ c` each text fits, `[texts, patterns]`, where `_` is one sign or none.

    Two texts share a pattern exactly if they are at most one edit apart.
    """
    patterns: dict[tuple[tuple[int, ...], tuple[int, ...]], int] = {}
    rows, columns = [], []
    for text in range(len(corpus)):
        codes = tuple(corpus.text_codes(text))
        for slot in range(len(codes) + 1):
            for width in (0, 1):
                pattern = (codes[:slot], codes[slot + width :])
                rows.append(text)
                columns.append(patterns.setdefault(pattern, len(patterns)))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)))


def near_duplicate_splits(corpus: Corpus, folds: int = 5, seed: int = 0) -> list[Split]:
    """Make folds in which no test text is within one edit of a training text.

    A connected component of near-duplicates stays in one fold. Short texts link up into components too large for
    that. These are dealt out at random, and each fold's training texts lose the neighbours of its test texts.

    Args:
        corpus: The texts.
        folds: The number of folds.
        seed: The seed of the shuffle.

    Returns:
        A `Split(train, test)` of masks for each fold.

    Example:
        >>> import indus_prob as ip
        >>> splits = near_duplicate_splits(ip.parse_texts(["a b c", "a b d", "e f g", "h i j"]), folds=2)
        >>> any(split.test[0] and split.train[1] for split in splits)
        False
    """
    text_folds = shuffled_folds(len(corpus), folds, seed)
    slots = edit_slots(corpus)
    texts_and_patterns = sparse.block_array([[None, slots], [slots.T, None]])
    labels = connected_components(texts_and_patterns, directed=False)[1][: len(corpus)]
    _, first_texts, components, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    stays_together = sizes[components] <= len(corpus) / (4 * folds)
    text_folds = np.where(stays_together, text_folds[first_texts][components], text_folds)

    splits = []
    for _, test in fold_splits(text_folds):
        patterns_shared_with_test = slots @ (slots.T @ test.astype(float))
        splits.append(Split(patterns_shared_with_test == 0, test))
    if not all(split.train.any() for split in splits):
        raise NotApplicable("Every text is within one edit of a test text, so none is left to train on.")
    return splits


def site_split(corpus: Corpus, site: str | None = None) -> tuple[str, Split]:
    """Hold out the texts of one site.

    Args:
        corpus: Texts with a metadata column `site`.
        site: The site to hold out. By default it is the second largest.

    Returns:
        The site's name, and the `Split(train, test)`.

    Example:
        >>> import indus_prob as ip
        >>> _ = Path("seals.csv").write_text("site,text\\nHarappa,a b\\nHarappa,b c\\nLothal,a c\\n")
        >>> site, split = site_split(ip.read_corpus("seals.csv"))
        >>> site, split.test.tolist()
        ('Lothal', [False, False, True])
    """
    sites = corpus.metadata.get("site", np.zeros(0, object))
    names, counts = np.unique(sites[sites != ""].astype(str), return_counts=True)
    if len(names) < 2:
        raise NotApplicable(f"{corpus.name} does not give two or more sites. For EBUDS with its sites, use corpus=m77.")
    site = site or str(names[np.argsort(-counts, kind="stable")[1]])
    check_choice("site", site, names.tolist())
    return site, Split(sites != site, sites == site)
