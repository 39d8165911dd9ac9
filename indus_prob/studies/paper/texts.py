"""Whole texts: generated, restored, and most probable."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import NotApplicable
from indus_prob.models.base import Model
from indus_prob.models.readings import GapPosterior
from indus_prob.notes import cited
from indus_prob.report.document import Block, Signs, Table
from indus_prob.studies.paper.study import Study

_GENERATED = 1000
_DELETED = ("4312", "4016", "5237", "2653", "5073", "3360", "9071", "4081")
_DOUBTFUL = ("8302", "5317", "1193", "1407", "2179", "3396", "8101", "2802")
_MOST_PROBABLE = {
    4: ("267 99 48 342", "1232 and 2580"),
    5: ("267 99 171 8 342", "2476"),
    6: ("267 99 53 171 8 342", "1322, with two insertions"),
}
_FIRST_UNPADDED = 100
"""From this sign up, the export of M77 cannot mark a sign as doubtful."""


class _Deletion(NamedTuple):
    """A row of the table of deleted signs."""

    id: str
    text: Signs
    sign: Signs
    rank: int
    held_out_rank: int
    candidates: str


def generation(study: Study) -> list[Block]:
    """Sample texts from the chain, and count those that stand in the corpus."""
    texts = study.model.sample(_GENERATED, study.job.seed)
    known = set(study.corpus)
    attested = np.array([text in known for text in texts])
    long = attested[texts.lengths >= 4]
    study.record("generated_attested_percent", float(100 * attested.mean()), beyond_pairs=True)
    rows = list(zip(map(Signs, texts), study.model.log_prob(texts).tolist(), attested.tolist(), strict=True))
    return [
        f"Of {_GENERATED:,} texts drawn from the chain, {attested.sum():,} stand in the corpus. "
        f"Of the {len(long):,} with four signs or more, {long.sum():,} do. The chain was trained on the same "
        "corpus.",
        Table("generated", "Generated texts.", ("text", "log probability", "in the corpus"), rows, 10, study.synthetic),
    ]


def restoration(study: Study) -> list[Block]:
    """Restore the deleted and doubtful signs of the texts that the paper names."""
    m77 = study.concordance()
    if "number" not in m77.metadata:
        raise NotApplicable(f"{m77.name} does not have Mahadevan's text numbers.")
    deleted, doubtful = (
        m77.select(np.concatenate([np.flatnonzero(m77.metadata["number"] == number) for number in numbers]))
        for numbers in (_DELETED, _DOUBTFUL)
    )
    rows = list(_deletions(study, deleted))
    if not rows:
        raise NotApplicable(f"{m77.name} has none of the texts from which the paper deletes signs.")
    first = np.mean([row.rank == 1 for row in rows])
    first_if_held_out = np.mean([row.held_out_rank == 1 for row in rows])
    return [
        f"The paper deletes a sign from each of eight texts, and restores it. Here each of their {len(rows)} signs is "
        f"deleted in turn. The true sign comes first {first:.0%} of the time under the chain of the whole corpus, "
        f"and {first_if_held_out:.0%} when the text is taken out of training. These are the paper's examples, and not "
        "a random sample: the section on sensitivity is the test.",
        Table(
            "restored_deletions",
            "Deleted signs. The id is Mahadevan's text number, and after the point the side and line.",
            ("id", "text", "deleted", "its rank", f"rank if held out{study.mark}", "candidates"),
            rows,
            12,
        ),
        "It also restores the doubtful signs of eight more. Each is treated as lost, and at the end of a line the "
        "text may also have ended before it. Where the export of M77 says that a line has a doubtful sign but not "
        "which, every sign that it could be is tried.",
        Table(
            "restored_doubts",
            "Doubtful and lost signs.",
            ("id", "text", "written", "candidates"),
            list(_doubts(study, doubtful)),
        ),
    ]


def _blanked(tokens: list[str], place: int, gap: str = "?") -> Signs:
    return Signs(" ".join([*tokens[:place], gap, *tokens[place + 1 :]]))


def _candidates(gap: GapPosterior) -> str:
    """List a gap's four likeliest fillings, of which one may be nothing at all."""
    options: list[tuple[str, float]] = list(gap.candidates)
    if gap.lengths and 0 in gap.lengths:
        options.append(("the text ends here", gap.lengths[0]))
    options.sort(key=lambda option: -option[1])
    return ", ".join(f"{sign} ({probability:.2f})" for sign, probability in options[:4])


def _rank(sign: str, gap: GapPosterior) -> int:
    """Return a sign's rank among a gap's candidates. Among ties it takes the last place."""
    sign_probability = dict(gap.candidates).get(sign, 0)
    return sum(probability >= sign_probability for _, probability in gap.candidates)


def _gaps_at(model: Model, tokens: list[str], places: list[int]) -> list[GapPosterior]:
    """Delete the token at each place in turn, and return each gap's posterior over all signs."""
    results = model.restore([_blanked(tokens, place) for place in places], 0, candidates=len(model.signs))
    return [
        next(gap for gap in result.gaps if gap.position == place) for result, place in zip(results, places, strict=True)
    ]


def _deletions(study: Study, lines: Corpus) -> Iterator[_Deletion]:
    """Restore each legible sign of the lines, with its text in training and without."""
    corpus_texts = list(study.corpus)
    for label, text in zip(lines.ids, lines, strict=True):
        tokens = text.split()
        places = [place for place, token in enumerate(tokens) if token.isdecimal()]
        if not places:
            continue
        without_text = study.job.trainer()(study.corpus.select([other != text for other in corpus_texts]))
        gaps = _gaps_at(study.model, tokens, places)
        held_out_gaps = _gaps_at(without_text, tokens, places)
        for place, gap, held_out_gap in zip(places, gaps, held_out_gaps, strict=True):
            sign = tokens[place]
            ranks = _rank(sign, gap), _rank(sign, held_out_gap)
            yield _Deletion(label, _blanked(tokens, place), Signs(sign), *ranks, _candidates(gap))


def _doubts(study: Study, lines: Corpus) -> Iterator[tuple[Any, ...]]:
    """Restore each sign of the lines that is lost or doubtful, or that may be the one meant by an unplaced doubt."""
    for label, text, unplaced in zip(lines.ids, lines, flagged(lines, "unplaced_doubt"), strict=True):
        tokens = text.split()
        for place, token in enumerate(tokens):
            may_be_doubtful = unplaced and token.isdecimal() and int(token) >= _FIRST_UNPADDED
            if may_be_doubtful or not token.isdecimal():
                mark = "?{0,1}" if place == len(tokens) - 1 else "?"
                (result,) = study.model.restore(_blanked(tokens, place, mark))
                gap = next(gap for gap in result.gaps if gap.position == place)
                written = f"{token} (perhaps doubtful)" if may_be_doubtful else token
                yield label, _blanked(tokens, place), written, _candidates(gap)


def most_probable(study: Study) -> list[Block]:
    """Find the likeliest text of each length by the Viterbi algorithm, and the attested texts closest to it."""
    rows = []
    for length, (paper, _) in _MOST_PROBABLE.items():
        (result,) = study.model.restore("? " * length, 1)
        if not result.readings:
            continue
        signs, probability, _ = result.readings[0]
        study.compare(f"most_probable_{length}", f"Most probable text of {length} signs", " ".join(signs), paper)
        row: list[Any] = [length, Signs(" ".join(signs)), probability]
        parallels = study.evidence.parallels(signs, 20) if study.evidence else []
        closest_parallels = [parallel for parallel in parallels if parallel.distance == parallels[0].distance]
        for parallel in closest_parallels[:6]:
            rows.append([*row, Signs(parallel.text), cited(parallel.ids), parallel.distance])
        if not parallels:
            rows.append([*row, "", "", None])
    if study.evidence is None:
        study.report.left_out.append(
            ("The closest attested texts", "This needs real texts: run `indus-prob data fetch m77`.")
        )
    theirs = "; ".join(f"{closest} for {length} signs" for length, (_, closest) in _MOST_PROBABLE.items())
    columns = ("signs", "most probable text", "its share of that length", "closest attested", "id", "edits")
    return [
        "The Viterbi algorithm finds the likeliest way to fill four, five and six blanks. The table gives its share "
        "among all texts of that length."
        + study.paper(
            f"The paper's closest texts in M77 are {theirs}. Here each added, dropped or changed sign is one edit, "
            "and by that measure other texts are closer to its text of six signs."
        ),
        Table(
            "most_probable", "The most probable texts, and the intact texts that are closest to them.", columns, rows
        ),
    ]
