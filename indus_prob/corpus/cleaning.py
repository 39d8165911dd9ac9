"""Cleaning, as steps that each keep some texts and can be put in any order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Bools, Ints, group_rows, offsets_of, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import Gap
from indus_prob.corpus.readers.layout import field_name
from indus_prob.errors import InputError, check_choice
from indus_prob.notes import Caution

Step = Callable[[Corpus], Bools]
"""A function from a corpus to a mask of the texts to remove."""

MARKS = ("damaged", "doubtful", "unplaced_doubt", "multi_line")
"""The columns of metadata that the steps read."""
_OTHER_LINES = Gap(0, 3)
"""What may stand beyond each edge of one line of a longer text."""


class Removal(NamedTuple):
    """How many texts one step removed, and how many it left."""

    step: str
    removed: int
    remaining: int


class Cleaned(NamedTuple):
    """The texts that are left, and what each step removed."""

    corpus: Corpus
    removals: list[Removal]


def flagged(corpus: Corpus, column: str) -> Bools:
    """Mark the texts whose metadata says yes in `column`."""
    values = corpus.metadata.get(column)
    if values is None:
        return np.zeros(len(corpus), bool)
    return np.array([value.casefold() in ("yes", "y", "true", "1") for value in values], bool)


def _holding(corpus: Corpus, wanted: Callable[[Gap], bool]) -> Bools:
    return corpus.holding(np.isin(corpus.codes, [~index for index, gap in enumerate(corpus.gaps) if wanted(gap)]))


def damaged(corpus: Corpus) -> Bools:
    """Mark the texts with a lost sign, a lost passage or a broken edge."""
    return _holding(corpus, lambda gap: not gap.choices) | flagged(corpus, "damaged")


def doubtful(corpus: Corpus) -> Bools:
    """Mark the texts with a doubtful sign or alternatives, even if the source does not say where."""
    marked = flagged(corpus, "unplaced_doubt") | flagged(corpus, "doubtful")
    return _holding(corpus, lambda gap: bool(gap.choices)) | marked


def multi_line(corpus: Corpus) -> Bools:
    """Mark the texts that are one of several lines, or that span a line break or a blank space."""
    return flagged(corpus, "multi_line")


def fragments(corpus: Corpus) -> Bools:
    """Mark the lines of longer texts. A text that holds all its lines says how many in the column `lines`."""
    return multi_line(corpus) & (corpus.metadata.get("lines", np.full(len(corpus), "")) == "")


def with_open_edges(corpus: Corpus) -> Corpus:
    """Put a gap at both ends of each line of a longer text, so that training does not take them for a text's edges."""
    lines = np.flatnonzero(fragments(corpus) & (corpus.lengths > 0))
    if not len(lines):
        return corpus
    gaps = tuple(dict.fromkeys([*corpus.gaps, _OTHER_LINES]))
    # By code, with every sign clipped to 0. An edge that already has a gap of unknown length needs no other.
    is_open = np.array([False, *(gap.min_length != gap.max_length for gap in reversed(gaps))])
    first_codes = corpus.codes[corpus.offsets[lines]]
    last_codes = corpus.codes[corpus.offsets[lines + 1] - 1]
    closed_starts = lines[~is_open[first_codes.clip(max=0)]]
    closed_ends = lines[~is_open[last_codes.clip(max=0)]]
    positions = np.append(corpus.offsets[closed_starts], corpus.offsets[closed_ends + 1])
    codes = np.insert(corpus.codes, positions, ~gaps.index(_OTHER_LINES))
    lengths = corpus.lengths + np.bincount(np.append(closed_starts, closed_ends), minlength=len(corpus))
    return replace(corpus, codes=codes, offsets=offsets_of(lengths), gaps=gaps)


def objects_of(corpus: Corpus) -> Ints:
    """Number the object that bears each text. A text with no `object_id` is an object by itself."""
    names = corpus.metadata.get("object_id", np.full(len(corpus), "")).tolist()
    numbers: dict[str | int, int] = {}
    return np.array([numbers.setdefault(name or text, len(numbers)) for text, name in enumerate(names)], np.int64)


def repeated(corpus: Corpus) -> Bools:
    """Mark every copy of a text after its first."""
    repeats = np.ones(len(corpus), bool)
    lengths = corpus.lengths
    for texts in partition(lengths):  # those of one length are the rows of a matrix
        positions = corpus.offsets[texts, None] + np.arange(lengths[texts[0]])
        _, groups = group_rows(corpus.codes[positions])
        _, first_copies = np.unique(groups, return_index=True)
        repeats[texts[first_copies]] = False
    return repeats


STEPS: dict[str, Step] = {step.__name__: step for step in (damaged, doubtful, multi_line, repeated)}


def clean(corpus: Corpus, steps: Iterable[str | Step] = tuple(STEPS)) -> Cleaned:
    """Remove texts step by step. The default four steps turn M77 into EBUDS.

    Args:
        corpus: The texts to clean.
        steps: The steps, in order. Each is `damaged`, `doubtful`, `multi_line` or `repeated`, a filter on metadata such
            as `site=Harappa|Lothal` or `site!=Harappa`, or a function from a corpus to a mask of the texts to remove.

    Returns:
        `(corpus, removals)`: the texts that are left, and for each step its name and the counts removed and remaining.

    Example:
        >>> import indus_prob as ip
        >>> corpus, removals = ip.clean(ip.parse_texts(["267 99", "267 ?", "267 99"]), ["damaged", "repeated"])
        >>> list(corpus), [removal.removed for removal in removals]
        (['267 99'], [1, 1])
    """
    removals = []
    for step in [steps] if isinstance(steps, str) else steps:
        unwanted = (_named_step(step) if isinstance(step, str) else step)(corpus)
        name = step if isinstance(step, str) else getattr(step, "__name__", "custom")
        corpus = corpus.noted(*_blank_cautions(corpus, name)).select(~unwanted)
        corpus = replace(corpus, steps=(*corpus.steps, name))
        removals.append(Removal(name, int(unwanted.sum()), len(corpus)))
        if not len(corpus):
            raise InputError(f"{corpus.name}: no text is left after the step {name!r}. Leave that step out.")
    return Cleaned(corpus, removals)


def _blank_cautions(corpus: Corpus, step: str) -> Iterator[Caution]:
    """Warn if a filter meets empty values. A value in merged cells stands only in the first of their rows."""
    column, equals, _ = step.partition("=")
    if equals and (blanks := np.count_nonzero(corpus.metadata[field_name(column)] == "")):
        yield Caution(
            f"{step} met texts with no {field_name(column)}: {blanks:,}. If one cell stands for several rows, "
            "as a merged one does, write its value in each."
        )


def cleaning_steps(choice: bool | str | Iterable[str] | None) -> list[str]:
    """Return all the steps for True, none for False or None, and otherwise those named."""
    if choice is None or isinstance(choice, bool):
        return list(STEPS) if choice else []
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return list(map(str, choice))
    return [str(choice)]


def matching(corpus: Corpus, step: str) -> Bools:
    """Mark the texts that a filter, or any named step, keeps."""
    return ~_named_step(step)(corpus)


def certain(corpus: Corpus) -> Bools:
    """Mark the texts that are read for certain from end to end."""
    return ~(damaged(corpus) | doubtful(corpus))


def complete(corpus: Corpus) -> Bools:
    """Mark the texts that are read for certain, are not empty, and are not lines of longer ones."""
    return certain(corpus) & ~fragments(corpus) & (corpus.lengths > 0)


def intact(corpus: Corpus) -> Corpus:
    """Return the texts that are read for certain."""
    return corpus.select(certain(corpus))


def _named_step(name: str) -> Step:
    column, equals, values = name.partition("=")
    if not equals:
        check_choice("cleaning step", field_name(name), STEPS)
        return STEPS[field_name(name)]

    def unwanted(corpus: Corpus) -> Bools:
        if not corpus.metadata:
            raise InputError(f"{corpus.name} has no metadata for {name!r}. Use a table with more columns.")
        check_choice(f"column of {corpus.name}", field_name(column), corpus.metadata)
        present = [value.casefold() for value in corpus.metadata[field_name(column)]]
        wanted = [value.strip().casefold() for value in values.split("|")]
        for value in wanted:
            check_choice(field_name(column), value, sorted(set(present)))
        return np.isin(present, wanted, invert=not column.endswith("!"))

    return unwanted
