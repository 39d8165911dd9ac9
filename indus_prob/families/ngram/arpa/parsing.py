"""From the lines of an ARPA file to arrays."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.readers.source import Source
from indus_prob.limits import MAX_ORDER

START, END = "<s>", "</s>"
LOG_ZERO = -99
COMMENT = "# indus-prob "


class Section(NamedTuple):
    """The n-grams of one order, as indices into the unigrams."""

    grams: Ints
    weights: Floats
    backoffs: Floats


def parse(lines: Iterator[tuple[int, str]], source: Source) -> tuple[dict[str, Any], dict[str, int], list[Section]]:
    """What our comment says, if there is one; each unigram's index; and the sections."""
    about: dict[str, Any] = {}
    for _, line in lines:
        if line.strip() == "\\data\\":
            break
        if line.startswith(COMMENT):
            with suppress(ValueError, TypeError):
                about = dict(json.loads(line.removeprefix(COMMENT)))
    else:
        raise source.error("this is neither a safetensors model nor ARPA. Make a model with `indus-prob train`")
    promised: list[int] = []
    words: dict[str, int] = {}
    rows: list[tuple[list[int], list[float], list[float]]] = []
    for place, line in lines:
        if not (fields := line.split()):
            continue
        if fields == ["\\end\\"]:
            break
        if fields == [f"\\{len(rows) + 1}-grams:"]:
            rows.append(([], [], []))
        elif rows:
            _parse_entry(fields, len(rows), words, rows[-1], source, place)
        elif count := re.fullmatch(rf"ngram{len(promised) + 1}=(\d{{1,12}})", "".join(fields)):
            promised.append(int(count[1]))
            if len(promised) > MAX_ORDER:
                raise source.error(f"the order is over the limit of {MAX_ORDER}. Train a lower one", place)
        else:
            raise source.error(f"expected `ngram {len(promised) + 1}=COUNT` or `\\1-grams:`. Mend the file", place)
    else:
        raise source.error("the file is cut short: it has no \\end\\. Copy it again")
    found = [len(weights) for _, weights, _ in rows]
    if not found or found != promised:
        raise source.error(f"its header promises {promised} n-grams, but it holds {found}. Copy it again")
    return (
        about,
        words,
        [
            Section(np.array(grams, np.int64).reshape(-1, order), _natural(weights), _natural(backoffs))
            for order, (grams, weights, backoffs) in enumerate(rows, 1)
        ],
    )


def _parse_entry(
    fields: list[str],
    order: int,
    words: dict[str, int],
    into: tuple[list[int], list[float], list[float]],
    source: Source,
    place: int,
) -> None:
    try:
        weight, backoff = float(fields[0]), float(fields[order + 1]) if len(fields) == order + 2 else 0.0
        if not (order < len(fields) <= order + 2 and weight < 1e-4 and backoff < -LOG_ZERO):
            raise ValueError
        if order == 1:
            words.setdefault(fields[1], len(words))
        into[0].extend([words[word] for word in fields[1 : order + 1]])
    except ValueError:
        expected = f"a log10 probability, a {order}-gram and perhaps a backoff weight"
        raise source.error(f"expected {expected}. Mend this line", place) from None
    except KeyError as error:
        raise source.error(f"{error} is not among the unigrams. Add it there", place) from None
    into[1].append(weight)
    into[2].append(backoff)


def _natural(log10: list[float]) -> Floats:
    values = np.array(log10, np.float64)
    return np.where(values <= LOG_ZERO, -np.inf, values * math.log(10))
