"""Conversion between the Mahadevan, Wells and Parpola lists, which never picks silently."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import LOST_SIGN, Gap
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.parsing import parse_strictly
from indus_prob.corpus.sign_map import sign_map

SignMap = Mapping[str, tuple[str, ...]]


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
    """Rewrite a corpus in another published sign list, by the map in the dataset `cisi`.

    The map is incomplete and many-to-many. A sign with no counterpart becomes `?`, and one with several becomes
    alternatives.

    Args:
        corpus: Texts in Mahadevan's, Wells's or Parpola's numbers.
        target: `mahadevan`, `wells` or `parpola`.
        features: A folder of CISI feature files to take the map from, in place of the dataset's.

    Returns:
        `(corpus, mismatches)`. Each mismatch has a `sign` that did not map one to one, its `targets` and its count
        of `tokens`, commonest first.

    Example:
        >>> import json, pathlib, tempfile
        >>> import indus_prob as ip
        >>> jar = {"id": "P324", "mahadevan_graphemes": ["M342"], "wells_graphemes": ["W740"]}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pathlib.Path(folder, "P324.json").write_text(json.dumps(jar))
        ...     corpus, mismatches = ip.convert(ip.parse_texts(["99 342"]), "wells", pathlib.Path(folder))
        >>> corpus[0], mismatches
        ('? 740', [Mismatch(sign='99', targets=(), tokens=1)])
    """
    if corpus.signs.name == target:
        return Converted(corpus, [])
    mapping = sign_map(corpus.signs.name, target, features)
    # What each code means, with a sign as a choice of one. Each is rewritten once, as a text of one token.
    meanings = [*(Gap(choices=(sign,)) for sign in corpus.signs.signs), *reversed(corpus.gaps)]
    rewritten = parse_strictly([_rewrite(meaning, mapping) for meaning in meanings], ReadOptions(signs=target))

    was_legible = np.array([bool(meaning.choices) for meaning in meanings])
    lost = was_legible & [text == str(LOST_SIGN) for text in rewritten]
    split = ~lost & [any(len(mapping.get(sign, ())) > 1 for sign in meaning.choices) for meaning in meanings]
    note = (
        f"Converted from {corpus.signs.name} to {target} by the CISI sign map, which is incomplete. Tokens with "
        f"several counterparts, now alternatives: {split[corpus.codes].sum():,}. Tokens with none, or doubtful and "
        f"with several, now ?: {lost[corpus.codes].sum():,}."
    )
    converted = replace(corpus, signs=rewritten.signs, codes=rewritten.codes[corpus.codes], gaps=rewritten.gaps)
    return Converted(converted.noted(note), _mismatches(corpus, mapping))


def _rewrite(gap: Gap, mapping: SignMap) -> str:
    """Write a gap in native notation, with its signs in the other list."""
    supplied = mapping.get(gap.supplied, ())
    if len(supplied) == 1:
        return f"?={supplied[0]}"
    if not gap.choices:
        return str(gap)
    targets = tuple(dict.fromkeys(target for sign in gap.choices for target in mapping.get(sign, ())))
    # A doubtful sign may be any sign, which a list of alternatives cannot say.
    if any(sign not in mapping for sign in gap.choices) or (gap.doubtful and len(targets) > 1):
        return str(LOST_SIGN)
    return str(replace(gap, choices=targets))


def _mismatches(corpus: Corpus, mapping: SignMap) -> list[Mismatch]:
    """List the corpus's signs that do not map one to one, counting doubtful signs and alternatives too."""
    counts = corpus.sign_counts()
    for index, gap in enumerate(corpus.gaps):
        counts[[corpus.signs.ids[sign] for sign in gap.choices]] += np.count_nonzero(corpus.codes == ~index)
    mismatches = [
        Mismatch(sign, mapping.get(sign, ()), count)
        for sign, count in zip(corpus.signs.signs, counts.tolist(), strict=True)
        if count and len(mapping.get(sign, ())) != 1
    ]
    return sorted(mismatches, key=lambda mismatch: -mismatch.tokens)
