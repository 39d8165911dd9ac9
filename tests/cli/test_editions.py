"""Results that go back where they came from, the concordance, and what a notebook shows."""

import csv
import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import training_texts

import indus_prob as ip
from indus_prob.analysis.evaluation import cross_validate
from indus_prob.analysis.splits import fold_splits

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.fixture
def leiden(tmp_path):
    """leiden.csv as a workbook, with awkward ids, a column of numbers and a row that cannot be read."""
    book = openpyxl.Workbook()
    (header, *rows), sheet = csv.reader((FAULTS / "leiden.csv").read_text().splitlines()), book.active
    for row in [[*header, "Length (mm)", "Reading"], *([*row, 23.5, "<b>old</b>"] for row in rows)]:
        sheet.append(row)
    sheet["A2"], sheet["A3"], sheet["A4"] = "1018.10", "=1+1", 1018.1
    sheet["A3"].data_type, sheet["A4"].number_format = "s", "0.00"
    book.save(tmp_path / "leiden.xlsx")
    return tmp_path / "leiden.xlsx"


@pytest.mark.parametrize("flags", [(), ("--shards", 2, "--launcher", "basic")])
def test_a_workbook_comes_back_with_its_own_columns(command, leiden, flags):
    command("restore", "-i", leiden, "-o", "out.xlsx", *flags)
    book = openpyxl.load_workbook("out.xlsx")
    header, *rows = book["Texts"].values
    rows = [dict(zip(header, row, strict=True)) for row in rows]
    assert header[:7] == ("id", "site", "text", "Length (mm)", "Reading", "reading (model)", "probability")
    assert [(cell.value, cell.data_type) for cell in book["Texts"]["A"][1:4]] == [
        (own, "s") for own in ("1018.10", "=1+1", "1018.10")
    ]
    assert [rows[4][key] for key in ("text", "Length (mm)", "reading (model)")] == [
        "267 99 [48] 342",
        23.5,
        "267 99 [48] 342",
    ]
    assert (rows[4]["editor's sign"], rows[4]["probability"]) == ("48: rank 1, 0.108", pytest.approx(0.108, abs=1e-3))
    assert 0 < float(rows[0]["chance of a loss"]) < 1
    assert book["Readings"].max_row == 1 + 5 * 5 + 2
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    assert any("Leiden" in note for (note,) in book["About"].values)


def test_and_as_a_page_in_which_text_stays_text(command, leiden, write):
    command("restore", "-i", leiden, "-o", "out.html")
    page = Path("out.html").read_text("utf-8")
    assert (page.count("<article "), "<h2>=1+1 " in page, "editor's 48 has 10.8% and rank 1" in page) == (7, True, True)
    command("restore", "-i", write("a.csv", "id,text\n<img>,267 ? <script>\nB,8 ?"), "-o", "bad.html", status=2)
    page = Path("bad.html").read_text("utf-8")
    assert (page.count("<article "), "<img>" in page, page.count("<script>")) == (2, False, 1)


def test_a_workbook_from_plain_text_has_its_bad_rows_and_reads_back(command, write):
    command("restore", "-i", write("a.txt", "267 99 ? 342\n8 \x07 999"), "-o", "out.xlsx", status=2)
    header, good, bad = openpyxl.load_workbook("out.xlsx")["Texts"].values
    assert (header[:3], good[:3], bad[1]) == (
        ("id", "text", "reading"),
        ("1", "267 99 ? 342", "267 99 [48] 342"),
        r"8 \x07 999",
    )
    assert "error: " in bad[header.index("remarks")]
    command("generate", "-o", "drawn.xlsx")
    assert ip.read_corpus("drawn.xlsx") == ip.load_model().sample(10)


@pytest.mark.parametrize(
    ("training", "flags", "text", "written"),
    [
        ("267 99 48 342", (), "M267-?-*48-342", "M267-[99]-48?-342"),
        ("267 99 48 342", ("--direction", "reversed"), "342 ? ? 267", "342 [48 99] 267"),
        ("267 99 48 342", (), "267 [7] / 7? 342?", "267 [99] / [48] 342?"),
        ("267 99 48 342", (), "267-[..]-342", "267-[99 48]-342"),
        ("+740-100-220+", (), "+740/000-220+", "+740/[100]-220+"),
        ("M1 |M2+M3| 1(N01)", (), "1. M1# x , 1(N01)", "M1# [|M2+M3|] 1(N01)"),
        ("αβγδ", ("--separator", "characters"), "α[..]δ\u0323", "α[βγ]δ\u0323"),
    ],
)
def test_a_reading_in_the_user_s_notation_and_direction(command, write, training, flags, text, written):
    command("train", write("a.txt", f"{training}\n" * 3), "-o", "m.safetensors", *flags * ("characters" in flags))
    printed = command("restore", text, "--model", "m.safetensors", "--as-written", "--format", "jsonl", *flags)
    assert json.loads(printed.out)["readings"][0]["written"] == written


@pytest.mark.parametrize(
    "arguments", ["restore ? -o a.docx", "restore ? -o a.xyz", "score 8 -o a.html", "generate -o a.ods"]
)
def test_an_ending_that_is_not_written_is_refused(command, arguments):
    assert "cannot be written as" in command(*arguments.split(), status=2).err
    assert not list(Path().iterdir())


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
    found = ip.search(ip.parse_texts(texts), "^" * start + " ".join(tokens) + " $" * end, max_gap=3)
    assert Counter(match[:4] for match in found) == +expected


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
    found = ip.search("m77", "267 99 ?").to_pandas()
    assert Counter(found[found["match"].str.fullmatch(r"[\d ]+")]["gap_2"]) == expected


def test_corpora_restorations_and_evaluations_in_a_notebook(write):
    corpus = ip.read_corpus(
        write("a.csv", "id,site,text\n1018.10,<b>,267 99 *48\n" + "".join(f"T{n},Ur,8 342\n" for n in range(30)))
    )
    assert corpus.to_pandas().iloc[0].to_dict() == {"id": "1018.10", "text": "267 99 *48", "site": "<b>"}
    assert (
        "&lt;b&gt;" in corpus._repr_html_(),
        corpus._repr_html_().count("<tr>"),
        "21 more" in corpus._repr_html_(),
    ) == (True, 11, True)
    restored = ip.load_model().restore(corpus, 2)
    frame = restored.to_pandas()
    assert (len(frame), frame["reading"][0], frame["probability"][1]) == (
        32,
        "267 99 48",
        restored[0].readings[1].probability,
    )
    assert all("267 99 <mark>48</mark>" in own._repr_html_() for own in (restored, restored[0]))
    result = cross_validate(ip.fit, corpus, fold_splits(np.arange(len(corpus)) % 2))
    assert tuple(result.to_pandas().set_index("measure").loc["perplexity"]) == result.perplexity()
    assert ("perplexity" in result._repr_html_(), len(repr(result)) < 80) == (True, True)


def test_a_notebook_draws_glyphs_where_the_user_has_the_font(data):
    page = ip.parse_texts(["390 740"], "wells")._repr_html_()
    assert page.index(chr(0xE000 + 740)) < page.index(chr(0xE000 + 390))
    assert "@font-face" in page
    assert len(page) < 20_000
