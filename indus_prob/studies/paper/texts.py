"""Whole texts: generated, restored, and most probable."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from indus_prob.corpus.cleaning import flagged
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import NotApplicable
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


def generation(study: Study) -> list[Block]:
    """Samples from the chain."""
    texts, known = study.model.sample(_GENERATED, study.job.seed), set(study.corpus)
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
    """The texts that the paper names."""
    m77 = study.concordance()
    if "number" not in m77.metadata:
        raise NotApplicable(f"{m77.name} does not have Mahadevan's text numbers.")
    deleted, doubtful = (
        m77.select(np.concatenate([np.flatnonzero(m77.metadata["number"] == number) for number in numbers]))
        for numbers in (_DELETED, _DOUBTFUL)
    )
    rows = list(_deletions(study, deleted))
    first = np.mean([[row[3] == 1, row[4] == 1] for row in rows], 0)
    return [
        f"The paper deletes a sign from each of eight texts, and restores it. Here each of their {len(rows)} signs is "
        f"deleted in turn. The true sign comes first {first[0]:.0%} of the time under the chain of the whole corpus, "
        f"and {first[1]:.0%} when the text is taken out of training. These are the paper's examples, and not a random "
        "sample: the section on sensitivity is the test.",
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
    options = [
        *gap.candidates,
        *[("the text ends here", share) for length, share in (gap.lengths or {}).items() if not length],
    ]
    return ", ".join(f"{sign} ({share:.2f})" for sign, share in sorted(options, key=lambda option: -option[1])[:4])


def _rank(sign: str, gap: GapPosterior) -> int:
    """Among ties, the last place."""
    own = dict(gap.candidates).get(sign, 0)
    return sum(probability >= own for _, probability in gap.candidates)


def _deletions(study: Study, lines: Corpus) -> Iterator[tuple[Any, ...]]:
    for label, text in zip(lines.ids, lines, strict=True):
        tokens = text.split()
        models = (study.model, study.job.trainer()(study.corpus.select([other != text for other in study.corpus])))
        for place, sign in enumerate(tokens):
            if sign.isdecimal():
                results = (
                    model.restore(_blanked(tokens, place), 0, candidates=len(model.signs))[0] for model in models
                )
                gaps = [next(gap for gap in result.gaps if gap.position == place) for result in results]
                ranks = [_rank(sign, gap) for gap in gaps]
                yield label, _blanked(tokens, place), Signs(sign), *ranks, _candidates(gaps[0])


def _doubts(study: Study, lines: Corpus) -> Iterator[tuple[Any, ...]]:
    for label, text, unplaced in zip(lines.ids, lines, flagged(lines, "unplaced_doubt"), strict=True):
        tokens = text.split()
        for place, token in enumerate(tokens):
            possible = unplaced and token.isdecimal() and int(token) >= _FIRST_UNPADDED
            if possible or not token.isdecimal():
                (result,) = study.model.restore(_blanked(tokens, place, "?{0,1}" if place == len(tokens) - 1 else "?"))
                gap = next(gap for gap in result.gaps if gap.position == place)
                yield (
                    label,
                    _blanked(tokens, place),
                    f"{token} (perhaps doubtful)" if possible else token,
                    _candidates(gap),
                )


def most_probable(study: Study) -> list[Block]:
    """Viterbi over blanks."""
    rows = []
    for length, (paper, _) in _MOST_PROBABLE.items():
        (result,) = study.model.restore("? " * length, 1)
        if not result.readings:
            continue
        signs, probability, _ = result.readings[0]
        study.compare(f"most_probable_{length}", f"Most probable text of {length} signs", " ".join(signs), paper)
        row: list[Any] = [length, Signs(" ".join(signs)), probability]
        parallels = study.evidence.parallels(signs, 20) if study.evidence else []
        for parallel in [p for p in parallels if p.distance == parallels[0].distance][:6]:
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
