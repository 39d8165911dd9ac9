"""The same texts have one reading, whether they reach the parser whole, as a stream, typed in or from Python."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import indus_prob as ip
from indus_prob.corpus.loading import batch_of, stream_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.signs import numbered_list
from indus_prob.encoding import as_corpus

FAULTS = Path(__file__).parents[1] / "faults"
MAHADEVAN = numbered_list("mahadevan")
NUMBERS = ["267", "99", "342", "67", "176", "211"]
NAMES = ["ka", "ru", "mi", "tu", "pa", "ze"]

# Each mark as it is written and as it is meant, where A and B stand for signs.
MARKS = {
    "native": [("?", "?"), ("...", "..."), ("?{0,3}", "?{0,3}"), ("*A", "*A"), ("A|B", "A|B"), ("A\nB", "A B")],
    "leiden": [
        *[(mark, "?") for mark in ("[.]", "x", "+", "[A]", "(A)", "<A>")],
        *[(mark, "...") for mark in ("[...]", "[---]", "[- - -]")],
        *[(mark, "*A") for mark in ("A?", "A (?)", "A\u0323", "⸢A⸣")],
        *[(mark, "A B") for mark in ("A / B", "A | B", "A vacat B")],
        *[(mark, "A") for mark in ("A (sic)", "{A}", "[[A]]")],
        *[(mark, "?{3,5}") for mark in ("[c.4]", "[ca. 4]", "[3–5]")],
        ("[A B]", "? ?"),
    ],
    "atf": [("x", "?"), ("[...]", "..."), ("A#", "*A"), ("[A]", "?")],
    "icit": [("000", "?"), ("A/B", "A B")],
    "none": [("A", "A")],
}
CASES = [
    *((notation, between, NUMBERS) for notation in ("native", "leiden", "none") for between in (" ", "-", ",", ", ")),
    *((notation, between, NAMES) for notation in ("native", "leiden", "atf") for between in (" ", "-", ", ")),
    ("none", " ", NAMES),
    ("icit", "-", NUMBERS),
]


def draw_text(rng, notation, between, signs, max_gap):
    """Return a damaged text as it is written, and as it is meant in native notation."""
    edge = f"?{{0,{max_gap}}}"
    marks = [MARKS[notation][index] for index in rng.integers(len(MARKS[notation]), size=rng.integers(1, 4))]
    written, meant = [], []
    for mark, meaning in [("A", "A"), *marks, ("A", "A")]:
        first, second = rng.choice([sign.zfill(3) if notation == "icit" else sign for sign in signs], 2, replace=False)
        written.append(mark.replace("A", first).replace("B", second))
        meant += meaning.replace("A", first).replace("B", second).split()
    text = between.join(written)
    if notation == "icit":
        return f"]{text}+", " ".join([*reversed(meant), edge])
    if notation == "leiden":
        return rng.choice(["]", "] ", "]" + between]) + text, " ".join([edge, *meant])
    if notation == "atf":
        return f"{text} 2(N01)", " ".join([*meant, "2(N01)"])
    return text, " ".join(meant)


def every_reading(path, texts, options, signs):
    readings = {
        "read_corpus": list(ip.read_corpus(path, **options.given())),
        "parse_texts": list(ip.parse_texts(texts, **options.given())),
        "stream_corpus": [text for batch in stream_corpus(path, options, signs) for text in batch.corpus],
        "batch_of": list(batch_of(texts, options, signs).corpus),
    }
    if options.notation is None:
        readings["as_corpus"] = list(as_corpus(texts, signs, options.max_gap))
    return readings


@pytest.mark.parametrize(("notation", "between", "signs"), CASES, ids=lambda value: repr(value)[:8])
def test_every_route_gives_the_planted_texts(tmp_path, notation, between, signs):
    rng = np.random.default_rng(0)
    path = tmp_path / "texts.csv"
    for _ in range(8):
        options = ReadOptions(max_gap=int(rng.integers(1, 9)), notation="none" if notation == "none" else None)
        drawn = [draw_text(rng, notation, between, signs, options.max_gap) for _ in range(rng.integers(1, 5))]
        texts = [str(text) for text, _ in drawn]
        with path.open("w", encoding="utf-8", newline="") as handle:
            csv.writer(handle).writerows([("id", "text"), *enumerate(texts)])
        trained_signs = ip.read_corpus(path, **options.given()).signs.with_unknown()
        if signs is NUMBERS:
            assert trained_signs == numbered_list("wells" if notation == "icit" else "mahadevan"), texts
        for route, reading in every_reading(path, texts, options, trained_signs).items():
            assert reading == [meant for _, meant in drawn], (route, texts)


@pytest.mark.parametrize(
    ("name", "first_texts"),
    [
        ("dot_misread.csv", ["267 99 48 342", "391 99 *67 342", "267 99 67 342", "336 89 211"]),
        ("dot_refused.csv", ["267 99 ? 342", "*12 342", "267 99 67 342"]),
        ("seals.xlsx", ["267 99 ? 342", "?{0,5} 99 48 342", "267 99 ? 342", "391 99 67 ?{0,5}"]),
    ],
)
def test_marks_do_not_hide_that_hyphens_divide_numbers(name, first_texts):
    corpus = ip.read_corpus(FAULTS / name)
    (batch,) = stream_corpus(FAULTS / name, ReadOptions(), MAHADEVAN)
    assert list(corpus)[:4] == first_texts
    assert (corpus, corpus.ids) == (batch.corpus, batch.corpus.ids)


@pytest.mark.parametrize("between", [" ", "-", ", "])
@pytest.mark.parametrize(("mark", "meaning"), [case for case in MARKS["leiden"] if case[0] != "A | B"])
def test_among_numbers_one_mark_shows_leiden_with_a_model_or_without(between, mark, meaning):
    texts = [between.join(["267", mark.replace("A", "99").replace("B", "67"), "342"])]
    meant = [f"267 {meaning.replace('A', '99').replace('B', '67')} 342"]
    assert list(ip.parse_texts(texts)) == list(as_corpus(texts, MAHADEVAN)) == meant


def test_a_model_only_fills_in_what_the_user_left_open():
    signs = ip.parse_texts(["[a] b"], separator="space", notation="none").signs
    assert ReadOptions().for_model(signs) == ReadOptions(signs="open", separator="space", notation="native")
    chosen = ReadOptions(signs="wells", separator="comma", notation="leiden")
    assert chosen.for_model(signs) == chosen


def test_a_file_is_cut_into_texts_with_the_model_s_separator(tmp_path):
    book = openpyxl.Workbook()
    for row in (["sign 1", "sign 2"], ["a b", "c"]):
        book.active.append(row)
    book.save(tmp_path / "cells.xlsx")
    (tmp_path / "commas.txt").write_text(",ab,\nba\n")
    for name, meant in {"cells.xlsx": ["a b c"], "commas.txt": [r"\, a b \,", "b a"]}.items():
        corpus = ip.read_corpus(tmp_path / name, separator="characters")
        (batch,) = stream_corpus(tmp_path / name, ReadOptions(), corpus.signs)
        assert list(corpus) == list(batch.corpus) == meant


def test_a_pattern_s_broken_edge_follows_max_gap():
    corpus = ip.parse_texts(["1 2 3 99"])
    assert [match.match for match in ip.search(corpus, "] 99", max_gap=1)] == ["3 99", "99"]


def test_a_line_break_is_known_in_python_as_in_a_file():
    assert ip.parse_texts(["267 / 99", "342"]).metadata["multi_line"].tolist() == ["yes", "no"]


def test_a_note_that_comes_after_the_last_row_reaches_a_stream(write):
    batches = list(stream_corpus(write("a.txt", "267 99 ? 342\n" * 48_000 + "# end\n"), ReadOptions(), MAHADEVAN))
    assert sum(len(batch.corpus) for batch in batches) == 48_000
    assert sum("comments" in note for batch in batches for note in batch.corpus.notes) == 1
