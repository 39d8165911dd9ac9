"""Results that go back where they came from."""

import csv
import json
from pathlib import Path

import openpyxl
import pytest

import indus_prob as ip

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
