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
"""Marks the texts to remove."""

MARKS = ("damaged", "doubtful", "unplaced_doubt", "multi_line")
"""The columns of metadata that the steps read."""
_OTHER_LINES = Gap(0, 3)


class Removal(NamedTuple):
    """What one step did."""

    step: str
    removed: int
    remaining: int


class Cleaned(NamedTuple):
    """The texts that are left, and what each step removed."""

    corpus: Corpus
    removals: list[Removal]


def flagged(corpus: Corpus, column: str) -> Bools:
    """The texts whose metadata says yes in `column`."""
    values = corpus.metadata.get(column)
    if values is None:
        return np.zeros(len(corpus), bool)
    return np.array([value.casefold() in ("yes", "y", "true", "1") for value in values], bool)


def _holding(corpus: Corpus, wanted: Callable[[Gap], bool]) -> Bools:
    return corpus.holding(np.isin(corpus.codes, [~index for index, gap in enumerate(corpus.gaps) if wanted(gap)]))


def damaged(corpus: Corpus) -> Bools:
    """Texts with a lost sign, a lost passage or a broken edge."""
    return _holding(corpus, lambda gap: not gap.choices) | flagged(corpus, "damaged")


def doubtful(corpus: Corpus) -> Bools:
    """Texts with a doubtful sign or alternatives, even if the source does not say where."""
    marked = flagged(corpus, "unplaced_doubt") | flagged(corpus, "doubtful")
    return _holding(corpus, lambda gap: bool(gap.choices)) | marked


def multi_line(corpus: Corpus) -> Bools:
    """Texts that are one of several lines, or that span a line break or a blank space."""
    return flagged(corpus, "multi_line")


def fragments(corpus: Corpus) -> Bools:
    """Lines of longer texts. A text that holds all its own lines says how many in the column `lines`."""
    return multi_line(corpus) & (corpus.metadata.get("lines", np.full(len(corpus), "")) == "")


def with_open_edges(corpus: Corpus) -> Corpus:
    """For training: a line of a longer text may go on at both ends, so its edges are not taken for a text's."""
    opened = np.flatnonzero(fragments(corpus) & (corpus.lengths > 0))
    if not len(opened):
        return corpus
    gaps = tuple(dict.fromkeys([*corpus.gaps, _OTHER_LINES]))
    stops = np.array([False, *(gap.min_length != gap.max_length for gap in reversed(gaps))])
    starts = opened[~stops[corpus.codes[corpus.offsets[opened]].clip(max=0)]]
    ends = opened[~stops[corpus.codes[corpus.offsets[opened + 1] - 1].clip(max=0)]]
    codes = np.insert(
        corpus.codes, np.append(corpus.offsets[starts], corpus.offsets[ends + 1]), ~gaps.index(_OTHER_LINES)
    )
    lengths = corpus.lengths + np.bincount(np.append(starts, ends), minlength=len(corpus))
    return replace(corpus, codes=codes, offsets=offsets_of(lengths), gaps=gaps)


def objects_of(corpus: Corpus) -> Ints:
    """A number for the object that bears each text. A text with no `object_id` is an object of its own."""
    names = corpus.metadata.get("object_id", np.full(len(corpus), "")).tolist()
    numbers: dict[str | int, int] = {}
    return np.array([numbers.setdefault(name or text, len(numbers)) for text, name in enumerate(names)], np.int64)


def repeated(corpus: Corpus) -> Bools:
    """Every copy of a text after its first."""
    repeats = np.ones(len(corpus), bool)
    for texts in partition(lengths := corpus.lengths):
        _, places = group_rows(corpus.codes[corpus.offsets[texts, None] + np.arange(lengths[texts[0]])])
        repeats[texts[np.unique(places, return_index=True)[1]]] = False
    return repeats


STEPS: dict[str, Step] = {step.__name__: step for step in (damaged, doubtful, multi_line, repeated)}


def clean(corpus: Corpus, steps: Iterable[str | Step] = tuple(STEPS)) -> Cleaned:
    """Apply steps in order. The default four turn M77 into EBUDS.

    A step is a name from `STEPS`, a filter such as `site=Harappa|Lothal` or `site!=Harappa`, or a
    function from a corpus to a mask of the texts to remove.
    """
    removals = []
    for step in [steps] if isinstance(steps, str) else steps:
        unwanted = (_named_step(step) if isinstance(step, str) else step)(corpus)
        name = step if isinstance(step, str) else getattr(step, "__name__", "custom")
        corpus = replace(corpus.noted(*_doubt_blanks(corpus, name)).select(~unwanted), steps=(*corpus.steps, name))
        removals.append(Removal(name, int(unwanted.sum()), len(corpus)))
        if not len(corpus):
            raise InputError(f"{corpus.name}: no text is left after the step {name!r}. Leave that step out.")
    return Cleaned(corpus, removals)


def _doubt_blanks(corpus: Corpus, step: str) -> Iterator[str]:
    """A value that is written once for several rows, as in merged cells, stands only in the first."""
    column, equals, _ = step.partition("=")
    if equals and (blanks := np.count_nonzero(corpus.metadata[field_name(column)] == "")):
        yield (
            Caution(
                f"{step} met texts with no {field_name(column)}: {blanks:,}. If one cell stands for several rows, "
                "as a merged one does, write its value in each."
            )
        )


def cleaning_steps(choice: bool | str | Iterable[str] | None) -> list[str]:
    """All the steps for True, none for False, or those named."""
    if choice is None or isinstance(choice, bool):
        return list(STEPS) if choice else []
    return list(map(str, choice)) if isinstance(choice, Iterable) and not isinstance(choice, str) else [str(choice)]


def matching(corpus: Corpus, step: str) -> Bools:
    """The texts that a filter, or any named step, keeps."""
    return ~_named_step(step)(corpus)


def certain(corpus: Corpus) -> Bools:
    """Which texts are read for certain from end to end."""
    return ~(damaged(corpus) | doubtful(corpus))


def complete(corpus: Corpus) -> Bools:
    """Which of those are also whole texts, and not lines of longer ones."""
    return certain(corpus) & ~fragments(corpus) & (corpus.lengths > 0)


def intact(corpus: Corpus) -> Corpus:
    """The texts that are read for certain."""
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
