"""Workbooks and Parquet, as other programs write them and read ours."""

import datetime
import io
import json
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font
from openpyxl.utils.escape import unescape
from openpyxl.worksheet.table import Table
from pyarrow.parquet import write_table

import indus_prob as ip
from indus_prob.columns.workbook import Sheet, Workbook
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers.source import Source
from indus_prob.corpus.readers.workbook import read_workbook

FAULTS = Path(__file__).parents[1] / "faults"
PIECES = ["_x0041_", "_x005F_", "_", "x000D_", "\r", "\n", "\x07", "=", "<", "&", " ", "𒀭", "\ufffe", "1"]


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(contents):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return data.getvalue()


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def described(corpus):
    return corpus.ids, list(corpus), {name: column.tolist() for name, column in corpus.metadata.items()}


@settings(max_examples=10)
@given(st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join), min_size=9, max_size=20))
def test_any_string_comes_back_as_it_was(cells):
    book = Workbook()
    book.add_sheet("Results", Sheet(["text"], [[cell] for cell in cells]))
    book.save(out := io.BytesIO())
    _, *ours = read_workbook(out.getvalue(), Source("a.xlsx", ReadOptions())).parts
    _, *theirs = openpyxl.load_workbook(out).active.values
    assert [row[0] for _, row in ours] == [unescape(cell) for (cell,) in theirs] == cells


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
@pytest.mark.parametrize("name", ["esc.csv", "seals.xlsx", "cr.xlsx"])
def test_a_corpus_that_we_write_reads_back(command, name, ending):
    command("corpus", FAULTS / name, "--metadata", "-o", f"out.{ending}")
    assert described(ip.read_corpus(f"out.{ending}")) == described(ip.read_corpus(FAULTS / name))


@pytest.mark.parametrize("name", ["esc.csv", "seals.xlsx"])
def test_results_read_back_as_their_input_however_often_they_are_restored(command, name):
    command("restore", "-i", FAULTS / name, "-o", "once.xlsx")
    command("restore", "-i", "once.xlsx", "-o", "twice.xlsx")
    command("restore", "-i", "twice.xlsx", "-o", "out.parquet")
    original = described(ip.read_corpus(FAULTS / name))
    assert described(ip.read_corpus("twice.xlsx")) == original
    assert described(ip.read_corpus("out.parquet"))[:2] == original[:2]
    headings = next(openpyxl.load_workbook("twice.xlsx").worksheets[0].values)
    assert len(set(headings)) == len(headings)


def test_the_user_s_workbook_is_kept_cell_for_cell(command):
    command("restore", "-i", FAULTS / "seals.xlsx", "-o", "out.xlsx")
    for results in (False, True):
        before, after = (
            openpyxl.load_workbook(path, data_only=results) for path in (FAULTS / "seals.xlsx", "out.xlsx")
        )
        assert after.sheetnames == ["Seals", "Bibliography", "Readings", "About"]
        for cell in (cell for sheet in before for row in sheet for cell in row):
            kept = after[cell.parent.title][cell.coordinate]
            assert (kept.value, kept.number_format, kept.font.b) == (cell.value, cell.number_format, cell.font.b)
    assert [after["Seals"][cell].value for cell in ("D2", "G2", "I1")] == [
        datetime.datetime(1927, 1, 1),
        472.5,
        "state",
    ]


def test_charts_are_kept_and_our_columns_sort_with_a_table_or_a_filter(command):
    for sorter in ("table", "filter"):
        book = book_of(["Seals of 1927"], [], ["id", "text", "mm"], ["A", "267 99 ? 342", 3], [], ["B", "8 342", 4])
        sheet, chart = book.active, BarChart()
        chart.add_data(Reference(sheet, 3, 4, 3, 6))
        sheet.add_chart(chart, "P9")
        sheet.column_dimensions.group("C", "Z", hidden=True)
        sheet["E4"].font = Font(italic=True)
        if sorter == "table":
            sheet.add_table(Table(displayName="Seals", ref="A3:C6"))
        else:
            sheet.auto_filter.ref = "A3:C6"
        book.save("in.xlsx")
        command("restore", "-i", "in.xlsx", "-o", "out.xlsx")
        sheet = openpyxl.load_workbook("out.xlsx").worksheets[0]
        assert [sheet[cell].value for cell in ("D3", "E4", "D6")] == ["state", "267 99 [48] 342", "intact"]
        assert (sheet.tables["Seals"] if sorter == "table" else sheet.auto_filter).ref == "A3:G6"
        assert [sheet.column_dimensions[column].hidden for column in "CDH"] == [True, False, True]
        assert parts("out.xlsx")["xl/charts/chart1.xml"] == parts("in.xlsx")["xl/charts/chart1.xml"]


def test_what_cannot_be_kept_is_named(command, write):
    book_of(["267 99 ? 342"], ["8 342"]).save("in.xlsx")
    contents, links = parts("in.xlsx"), "xl/_rels/workbook.xml.rels"
    macros = b'<Relationship Id="m" Type="urn:office/vbaProject" Target="vbaProject.bin"/></Relationships>'
    contents |= {"xl/vbaProject.bin": b"", links: contents[links].replace(b"</Relationships>", macros)}
    told = command("restore", "-i", write("in.xlsm", zipped(contents)), "-o", "out.xlsx").err
    assert ("macros are not kept" in told, "lacks a row of headings" in told) == (True, True)
    assert "xl/vbaProject.bin" not in parts("out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").sheetnames == ["Sheet", "Texts", "Readings", "About"]
    assert list(ip.read_corpus("out.xlsx")) == ["267 99 ? 342", "8 342"]


def test_damage_in_a_part_that_is_only_copied_is_named(command, write):
    book = book_of(["id", "text"], ["A", "8 ?"])
    book.save("in.xlsx")
    damaged = zipped(parts("in.xlsx") | {"xl/media/seal.png": b"unicorn"}).replace(b"unicorn", b"UNICORN")
    assert "seal.png" in command("restore", "-i", write("in.xlsx", damaged), "-o", "out.xlsx", status=2).err


def test_a_cell_that_is_too_long_is_named_by_its_row(command, write):
    source = write("a.csv", f"id,text,note\nA,8 342,\nM-12,8 ?,{'x' * 40_000}")
    assert "row 3, which begins 'M-12', needs 40,000" in command("restore", "-i", source, "-o", "a.xlsx", status=2).err
    assert not Path("a.xlsx").exists()


def test_excel_s_escapes_and_formats_are_not_misread():
    assert list(ip.read_corpus(FAULTS / "cr.xlsx")) == ["ka ru mi to", "ka ru mi"]
    with pytest.warns(ip.CorpusWarning, match="raised, lowered or struck out") as caught:
        ip.read_corpus(FAULTS / "superscript.xlsx")
    assert ["'267 91 342'" in str(caught[0].message), "row 3" in str(caught[1].message)] == [True, True]


def test_a_remark_beside_a_row_does_not_fail_it(command):
    printed = command("score", "-i", FAULTS / "stray_cell.xlsx", "--sheet", "=1+1 <script>", "--format=jsonl", status=2)
    errors = {row["id"]: row.get("error") for row in map(json.loads, printed.out.splitlines())}
    assert (errors["G"], "negative number" in errors["D"], "last heading" in printed.err) == (None, True, True)


def test_a_workbook_that_declares_entities_is_refused(write, tmp_path):
    book_of(["text"], ["8 342"]).save(tmp_path / "a.xlsx")
    contents, sheet = parts(tmp_path / "a.xlsx"), "xl/worksheets/sheet1.xml"
    contents[sheet] = b'<!DOCTYPE worksheet [<!ENTITY jar "342">]>' + contents[sheet].replace(b"342", b"&jar;")
    with pytest.raises(ip.InputError, match="document type"):
        ip.read_corpus(write("b.xlsx", zipped(contents)))


@pytest.mark.parametrize(
    ("name", "ids"),
    [("range", ["1001", "1002"]), ("floatid", ["1001", "12345678901"]), ("nanwide", ["a", "b"]), ("uuid", ["a", "b"])],
)
def test_parquet_as_pandas_writes_it(name, ids):
    assert described(ip.read_corpus(FAULTS / f"{name}.parquet"))[:2] == (ids, ["267 99 342", "391 211"])


def test_a_list_of_signs_may_have_the_end_of_a_line(tmp_path, write):
    write_table(pa.Table.from_pylist(json.loads((FAULTS / "token_list.json").read_text())), tmp_path / "a.parquet")
    for path in (FAULTS / "token_list.json", tmp_path / "a.parquet"):
        corpus = ip.read_corpus(path, column="words")
        assert (list(corpus), corpus.metadata["multi_line"].tolist()) == (["KA-RU MI-TO", "KA MI"], ["yes", "no"])
    with pytest.raises(ip.InputError, match="item 2 of the list of signs is null"):
        ip.read_corpus(write("a.json", '[{"text": ["KA", null]}]'))
