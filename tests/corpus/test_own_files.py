"""Files as scholars save them."""

import datetime
import gzip
import io
import json
import sys
import zipfile

import openpyxl
import pytest

import indus_prob as ip
from indus_prob import limits
from indus_prob.corpus.loading import stream_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.signs import numbered_list

IDS = ["1018.10", "1018.1", "H-7", "0042"]
TEXTS = ["267 99 ? 342", "391 ?{0,3} 211", "*65 59|67 342", "342"]
PLAIN = "\n".join(TEXTS) + "\n"
ROWS = list(zip(IDS, TEXTS, strict=True))


def table(mark, header="id{0}text{0}site"):
    return "\n".join([header.format(mark), *(f'{label}{mark}"{text}"{mark}Harappā' for label, text in ROWS)]) + "\n"


def workbook(rows, title="Sheet", before=None):
    book = openpyxl.Workbook()
    if before:
        book.active.append(before)
    sheet = book.create_sheet(title) if before else book.active
    for row in rows:
        sheet.append(list(row))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


WITHOUT_IDS = {
    "a.txt": PLAIN,
    "crlf.txt": PLAIN.replace("\n", "\r\n"),
    "cr.txt": PLAIN.replace("\n", "\r"),
    "bom.txt": "\ufeff" + PLAIN.rstrip(),
    "utf16.txt": PLAIN.encode("utf-16"),
    "utf16be.txt": PLAIN.encode("utf-16-be"),
    "tabs.txt": PLAIN.replace(" ", "\t").replace("\n", "\t\t\n"),
    "hyphens.txt": PLAIN.replace(" ", "-"),
    "commas.txt": PLAIN.replace(" ", ", "),
    "titled.txt": "Seals from Harappa\n\n# a comment\n" + PLAIN.replace("\n", "\n \n"),
    "packed.txt.gz": gzip.compress(PLAIN.encode()),
    "cells.csv": PLAIN.replace(" ", ","),
    "headed.csv": "Sign 1;Sign 2;Sign 3;Sign 4\n" + PLAIN.replace(" ", ";"),
    "list.json": json.dumps(TEXTS),
    "signs.json": json.dumps({"texts": [text.split() for text in TEXTS]}, indent=2),
    "cells.xlsx": workbook([[int(s) if s.isdecimal() else s for s in text.split()] for text in TEXTS]),
}
WITH_IDS = {
    "a.csv": table(","),
    "semicolon.csv": table(";"),
    "a.tsv": table("\t"),
    "unicode.txt": table("\t").replace("\n", "\r\n").encode("utf-16"),
    "upper.CSV": table(",", " ID {0}TEXT{0} Site"),
    "titled.csv": "Seals of 1926,,\n,,\n" + table(",").replace("\n", "\n,,\n"),
    "declared.csv": "sep=;\n" + table(";"),
    "a.csv.gz": gzip.compress(table(",").encode()),
    "a.json": json.dumps([{"ID": label, "Text": text} for label, text in ROWS]),
    "keyed.json": json.dumps(dict(ROWS)),
    "a.jsonl": "\n\n".join(json.dumps({"id": label, "signs": text.split()}) for label, text in ROWS),
    "a.xlsx": workbook([("Title",), (), ("Text", "Id"), *(row[::-1] for row in ROWS)], "Seals", ["Read me"]),
    "wide.xlsx": workbook(
        [("id", "sign1", "sign2", "sign3", "sign4"), *((label, *text.split()) for label, text in ROWS)]
    ),
}


@pytest.mark.parametrize("name", [*WITHOUT_IDS, *WITH_IDS])
def test_variants_read_as_the_clean_file_does_whole_and_streamed(write, name):
    path = write(name, {**WITHOUT_IDS, **WITH_IDS}[name])
    expected = (TEXTS, IDS if name in WITH_IDS else ["1", "2", "3", "4"])
    corpus = ip.read_corpus(path)
    assert (list(corpus), corpus.ids) == expected
    assert corpus.fingerprint() == ip.parse_texts(TEXTS).fingerprint()
    parts = [batch.corpus for batch in stream_corpus(path, ReadOptions(), numbered_list("mahadevan"))]
    assert ([text for part in parts for text in part], [label for part in parts for label in part.ids]) == expected


def test_numbered_columns_are_read_in_the_order_of_their_numbers(write):
    assert list(ip.read_corpus(write("a.csv", "id,sign 10,sign 2,sign 1\nA,342,99,267\nB,,8,391"))) == [
        "267 99 342",
        "391 8",
    ]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table(",").encode())))
    corpus = ip.read_corpus("-")
    assert (list(corpus), corpus.metadata["site"][0]) == (TEXTS, "Harappā")


def test_a_code_page_is_guessed_with_a_warning(write):
    with pytest.warns(ip.CorpusWarning, match="cp1252"):
        assert list(ip.read_corpus(write("a.txt", "é b ü\nà c\n".encode("cp1252")))) == ["é b ü", "à c"]


def test_characters_as_signs(write):
    path = write("a.txt", "𐘀𐘁𐘂\n𐘁𐘀\n")
    with pytest.raises(ip.InputError, match="--separator characters"):
        ip.read_corpus(path)
    assert list(ip.read_corpus(write("b.txt", "𐘀?𐘂\ne\u0301a"), separator="characters")) == ["𐘀 ? 𐘂", "é a"]


def test_brackets_are_not_taken_for_signs_in_silence(write):
    with pytest.warns(ip.CorpusWarning, match="square brackets"):
        ip.read_corpus(write("a.txt", "βου[λή\nλόγος"), separator="characters")
    assert ip.read_corpus(write("a.txt", "βου[λ]ή\nλόγος"), separator="characters")[0] == "β ο υ ? ή"


@pytest.mark.parametrize(("text", "warning"), [("ka-ki…", "dots"), ("ka-..-ro", "dots"), ("ka-*301-ro", "Linear A")])
def test_other_marks_of_editors_are_not_misread_in_silence(write, text, warning):
    with pytest.warns(ip.CorpusWarning, match=warning):
        ip.read_corpus(write("a.txt", f"ka-ro\n{text}"))


def test_a_column_with_no_heading_is_not_taken_for_signs_in_silence(write):
    with pytest.raises(ip.InputError, match="row 2: the row has more cells than there are headings"):
        ip.read_corpus(write("a.xlsx", workbook([("id", "text"), ("a", "267 99 342", 12), ("b", "391", 7)])))
    with pytest.raises(ip.InputError, match="more cells"):
        ip.read_corpus(write("a.csv", "id,text\na,abc,12"), separator="characters")
    assert list(ip.read_corpus(write("b.csv", "id,text,,site\na,267 99,12,Ur"))) == ["267 99"]
    for content in ("id,text\na,267,99,342", "id,sign 1,sign 2\na,267,99,342"):
        with pytest.warns(ip.CorpusWarning, match="right of the last heading"):
            assert list(ip.read_corpus(write("c.csv", content))) == ["267 99 342"]


def test_an_unquoted_range_stays_in_its_cell(write):
    corpus = ip.read_corpus(write("a.csv", "id,text,site\na,267 ?{0,3} 342,Ur"))
    assert (list(corpus), corpus.metadata["site"][0]) == (["267 ?{0,3} 342"], "Ur")


def test_a_cell_of_one_sign_may_have_spaces_in_its_name(write):
    with pytest.warns(ip.CorpusWarning, match="each cell was read as one sign"):
        corpus = ip.read_corpus(write("a.csv", "sign 1,sign 2\nbig fish,jar | man\ne\u0301 +,... jar"))
    assert list(corpus) == ["big_fish jar|man", "é_+ ... jar"]


def test_line_breaks_and_blank_metadata_in_cleaning(write):
    corpus = ip.read_corpus(write("a.xlsx", workbook([("site", "text"), ("Ur", "1 2\n3"), (None, "4 5")])))
    assert list(ip.clean(corpus, "multi_line").corpus) == ["4 5"]
    assert "no site: 1" in ip.clean(corpus, "site=Ur").corpus.notes[-1]


def test_a_reversed_corpus_is_noticed(write):
    path = write("a.txt", "342 48 267\n342 8\n342 347 99\n")
    with pytest.warns(ip.CorpusWarning, match="--direction reversed"):
        ip.read_corpus(path)
    assert ip.read_corpus(path, direction="reversed")[0] == "267 48 342"


def test_a_row_without_a_text_is_not_dropped_in_silence(write):
    with pytest.warns(ip.CorpusWarning, match="line 3"):
        assert len(ip.read_corpus(write("a.csv", "id,text\na,1 2\nb,\n"))) == 1


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.txt", "", {}, "no texts"),
        ("a.txt", "1 2\n\n3 999\n", {"signs": "mahadevan"}, "line 3: in '3 999'"),
        ("a.csv", "old,new\n1 2,3 4\n5 6,7 8\n", {}, "--column"),
        ("a.csv", "id,text\na,1 2\n", {"column": "signs"}, "no single column"),
        ("a.csv", "1,267,99\n2,391,99\n3,8,342\n4,5,6\n", {}, "--id-column"),
        ("a.csv", 'id,text\na,"1 2\nb,3\n', {}, "line 2: a quotation mark"),
        ("a.csv", "id,s1,s2,s3\na,1,,3\n", {}, "line 2: a cell between"),
        ("a.csv", "id,s1,s2,s3\na,1,-,3\n", {}, "line 2: a cell holds only a dash"),
        ("a.csv", "id,s1,s2\na,#REF!,3\n", {}, "line 2: a cell holds the spreadsheet's error"),
        ("a.json", '[\n"1 2",\n]', {}, "line 3: this is not valid JSON"),
        ("a.jsonl", '{"text": "1"}\n{"text": {}}', {}, "line 2"),
        ("a.xlsx", workbook([("text",), (datetime.date(2003, 1, 2),)]), {}, "row 2: .*date"),
        ("a.xlsx", workbook([("1 2",)], "B", ["3 4"]), {}, "--sheet"),
        ("a.xlsx", workbook([("1 2",)])[:300], {}, "damaged"),
        ("a.gz", gzip.compress(b"1 2\n" * 99)[:-9], {}, "cut short"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, {}, "not (a )?text"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "not plain"),
    ],
    ids=range(17),
)
def test_unclear_or_broken_files_name_the_place_and_the_remedy(write, name, content, options, message):
    with pytest.raises(ip.InputError, match=rf"{name}\b.*{message}"):
        ip.read_corpus(write(name, content), **options)


def test_flags_settle_what_is_unclear(write):
    assert list(ip.read_corpus(write("a.csv", "old,new\n1 2,3 4\n"), column="NEW")) == ["3 4"]
    assert ip.read_corpus(write("b.csv", "1,267,99\n2,391,99\n"), id_column="1")[1] == "391 99"
    assert list(ip.read_corpus(write("c.xlsx", workbook([("1 2",)], "B", ["3 4"])), sheet="b")) == ["1 2"]


def test_limits(write, tmp_path, monkeypatch):
    with (tmp_path / "huge.txt").open("wb") as handle:
        handle.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ip.InputError, match="limit of 2,048 MiB"):
        ip.read_corpus(tmp_path / "huge.txt")
    with pytest.raises(ip.InputError, match="limit of 4,000,000 characters"):
        ip.read_corpus(write("long.txt", "1 " * 2_200_000))
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 2**18)
    with pytest.raises(ip.InputError, match="200 times"):
        ip.read_corpus(write("bomb.gz", gzip.compress(b"1 2\n" * 2**19)))
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 2**21)
    with pytest.raises(ip.InputError, match="unpacked, it is over the limit"):
        ip.read_corpus(tmp_path / "bomb.xlsx")


def test_a_long_file_streams_in_batches_with_bad_rows_in_place(write):
    lines = ["267 99 ? 342"] * 120_000
    lines[75_000] = "267 oops"
    batches = list(stream_corpus(write("a.txt", "\n".join(lines)), ReadOptions(), numbered_list("mahadevan")))
    assert len(batches) > 2
    assert [label for batch in batches for label in batch.corpus.ids] == [str(n + 1) for n in range(120_000)]
    ((label, error),) = [(batch.corpus.ids[row], error) for batch in batches for row, error in batch.errors.items()]
    assert label == "75001"
    assert "line 75001" in error
