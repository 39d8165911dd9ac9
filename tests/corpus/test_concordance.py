"""Searching a corpus for a pattern."""

import json
import re
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st
from oracles import training_texts

import indus_prob as ip


@given(
    training_texts(),
    st.lists(st.sampled_from(["a", "b", "c", "?", "...", "?{0,2}", "a|c"]), min_size=1, max_size=3),
    st.booleans(),
    st.booleans(),
)
def test_a_search_finds_what_trying_every_span_finds(texts, tokens, start, end):
    lengths = {"?": [1], "...": [1, 2, 3], "?{0,2}": [0, 1, 2]}

    def ways(signs, tokens):
        if not tokens:
            return not signs
        sizes = lengths.get(tokens[0], [1] if signs and signs[0] in tokens[0] else [])
        return sum(ways(signs[size:], tokens[1:]) for size in sizes if size <= len(signs))

    expected = Counter()
    for number, signs in enumerate(map(str.split, texts), 1):
        for first in range(1 if start else len(signs)):
            for last in [len(signs)] if end else range(first + 1, len(signs) + 1):
                parts = (signs[:first], signs[first:last], signs[last:])
                expected[str(number), *map(" ".join, parts)] += ways(parts[1], tokens)
    matches = ip.search(ip.parse_texts(texts), "^" * start + " ".join(tokens) + " $" * end, max_gap=3)
    assert Counter(match[:4] for match in matches) == +expected


def test_the_concordance_shows_context_and_counts_what_fills_a_gap(command, write):
    path = write(
        "a.csv", "id,site,text\nA,Ur,8 267 99 48 342\nB,Ur,267 99 *48\nC,Susa,267 99 48\nD,Ur,267 99 ?\nE,Ur,267 99"
    )
    printed = command("search", "267 99 ?", "--in", path)
    assert re.search(r"A +Ur +8 +267 99 48 +342\n", printed.out)
    assert re.search(r"2 +48 +2 +0.667\n2 +\*48 +1 +0.333", printed.out)
    printed = command("search", "^267 99 48$", "--in", path, "--where", "site=Ur", "--format", "jsonl")
    assert json.loads(printed.out) == {"id": "B", "left": "", "match": "267 99 *48", "right": "", "site": "Ur"}
    assert (
        command("search", "99 ?", "--in", path, "--counts", "--format", "csv").out.splitlines()[1].startswith("1,48,2,")
    )
    assert "0 matches" in command("search", "7", "--in", path).err
    assert "not in the mahadevan" in command("search", "999", "--in", path, status=2).err


def test_the_concordance_of_m77_agrees_with_a_count(data):
    expected = Counter(re.findall(r"MSg267 MSg99 MSg([1-9]\d*)", (data / "m77.csv").read_text()))
    matches = ip.search("m77", "267 99 ?").to_pandas()
    assert Counter(matches[matches["match"].str.fullmatch(r"[\d ]+")]["gap_2"]) == expected
