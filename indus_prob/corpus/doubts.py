"""Signs that a corpus has been misread, although every row could be parsed."""

from collections import Counter
from collections.abc import Iterator

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import NUMBERINGS, OPEN
from indus_prob.notes import Caution


def doubts_about(corpus: Corpus, direction: str | None) -> Iterator[str]:
    """Warnings, each with the flag that settles it."""
    if direction == "reversed":
        yield "Each text was turned round, as --direction reversed asks."
    elif direction is None:
        yield from _doubt_direction(corpus)
    if corpus.signs.name == OPEN:
        folded = Counter(sign.casefold() for sign in corpus.signs.signs)
        if twins := [sign for sign in corpus.signs.signs if folded[sign.casefold()] > 1]:
            pair = [sign for sign in twins if sign.casefold() == twins[0].casefold()]
            yield f"Signs that differ only in letter case, such as {pair[0]} and {pair[1]}, are kept apart."
    if corpus.labels is not None and corpus.labels.dtype == object and len(set(corpus.ids)) < len(corpus):
        label = Counter(corpus.ids).most_common(1)[0][0]
        yield Caution(f"some ids, such as {label!r}, stand more than once. Each row is a text of its own.")


def doubt_marks(corpus: Corpus) -> Iterator[str]:
    """Editors' marks that an open list takes for something else."""
    if corpus.signs.name != OPEN:
        return
    if any("[" in sign or "]" in sign for sign in corpus.signs.signs):
        yield Caution("square brackets were read as signs, or as part of them. If they mark damage, write ?, ... or *.")
    if any(".." in sign or "…" in sign for sign in corpus.signs.signs):
        yield Caution("dots were read as signs, or as part of them. For a lost passage, write ... apart from any sign.")
    legible = corpus.sign_counts()
    starred = [gap.choices[0] for gap in corpus.gaps if gap.doubtful and gap.choices[0][0].isdecimal()]
    if any(not legible[corpus.signs.ids[sign]] for sign in starred):
        yield (
            Caution(
                "a number that is only ever written with a star was read as a doubtful sign. If the star is "
                "part of its name, as in Linear A's *301, write \\*301."
            )
        )


def _doubt_direction(corpus: Corpus) -> Iterator[str]:
    if numbering := NUMBERINGS.get(corpus.signs.name):
        jar, long = corpus.signs.ids[numbering.jar], corpus.lengths > 1
        begins = int((corpus.codes[corpus.offsets[:-1][long]] == jar).sum())
        ends = int((corpus.codes[corpus.offsets[1:][long] - 1] == jar).sum())
        if begins >= 3 and begins > 2 * ends:
            yield (
                Caution(
                    f"the texts look reversed. Sign {numbering.jar} usually ends a text, but here it "
                    f"begins {begins:,} and ends {ends:,}. Give --direction reversed to turn them round, "
                    "or --direction reading to confirm."
                )
            )
        if begins + ends >= 3:
            return
    for column in ("direction", "dir", "reading_direction"):
        if column in corpus.metadata:
            yield (
                Caution(
                    f"the column {column!r} does not say how the signs were typed in, so they were taken "
                    "to be in reading order. Give --direction reading or --direction reversed."
                )
            )
