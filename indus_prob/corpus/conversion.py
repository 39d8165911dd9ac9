"""Conversion between the Mahadevan, Wells and Parpola lists, which never picks silently."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.corpus.parsing import parse_texts
from indus_prob.corpus.sign_map import sign_map


class Mismatch(NamedTuple):
    """A sign with no counterpart (`targets` is empty), or with several."""

    sign: str
    targets: tuple[str, ...]
    tokens: int


class Converted(NamedTuple):
    """A corpus in which unmapped signs are `?` and ambiguous ones are alternatives."""

    corpus: Corpus
    mismatches: list[Mismatch]


def convert(corpus: Corpus, target: str, features: Path | None = None) -> Converted:
    """Rewrite a corpus in another list, and say which signs did not map one to one."""
    if corpus.signs.name == target:
        return Converted(corpus, [])
    mapping = sign_map(corpus.signs.name, target, features)

    def rewrite(gap: Gap) -> str:
        if len(supplied := mapping.get(gap.supplied, ())) == 1:
            return f"?={supplied[0]}"
        if not gap.choices:
            return str(gap)
        targets = tuple(dict.fromkeys(new for sign in gap.choices for new in mapping.get(sign, ())))
        # A doubtful sign may be any sign, which a list of alternatives cannot say.
        if any(sign not in mapping for sign in gap.choices) or (gap.doubtful and len(targets) > 1):
            return str(LOST_SIGN)
        return str(replace(gap, choices=targets))

    meanings = [*(Gap(choices=(sign,)) for sign in corpus.signs.signs), *reversed(corpus.gaps)]
    table = parse_texts([rewrite(meaning) for meaning in meanings], target)
    counts = corpus.sign_counts()
    for index, gap in enumerate(corpus.gaps):
        counts[[corpus.signs.ids[sign] for sign in gap.choices]] += np.count_nonzero(corpus.codes == ~index)
    mismatches = [
        Mismatch(sign, mapping.get(sign, ()), count)
        for sign, count in zip(corpus.signs.signs, counts.tolist(), strict=True)
        if count and len(mapping.get(sign, ())) != 1
    ]
    read = np.array([bool(meaning.choices) for meaning in meanings])
    lost = read & [text == str(LOST_SIGN) for text in table]
    split = ~lost & [any(len(mapping.get(sign, ())) > 1 for sign in meaning.choices) for meaning in meanings]
    note = (
        f"Converted from {corpus.signs.name} to {target} by the CISI sign map, which is incomplete. Tokens with "
        f"several counterparts, now alternatives: {split[corpus.codes].sum():,}. Tokens with none, or doubtful and "
        f"with several, now ?: {lost[corpus.codes].sum():,}."
    )
    result = replace(corpus, signs=table.signs, codes=table.codes[corpus.codes], gaps=table.gaps)
    return Converted(result.noted(note), sorted(mismatches, key=lambda mismatch: -mismatch.tokens))
