"""Tables read a block at a time, against the same read row by row, and Parquet."""

import gzip
import warnings
from unittest.mock import patch

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow.parquet import write_table

import indus_prob as ip
from indus_prob.corpus.line_block import LineBlock
from indus_prob.corpus.loading import stream_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.readers import decoding, delimited, plain, table
from indus_prob.corpus.signs import sign_list

CELLS = [
    "1 2",
    "3-4",
    " 5 ? ",
    "",
    "#N/A",
    "text",
    "?{0,3} 7",
    '"8, 9"',
    '"1\n2"',
    '"3" ',
    "'=1",
    "\u200b4",
    "it's",
    '"',
]
odd_rows = st.lists(st.sampled_from(CELLS), max_size=4)
rows = st.lists(st.one_of(odd_rows, *[st.just(["A", "1 2", "Harappa"])] * 12), max_size=60)


def everything(path):
    try:
        batches = list(stream_corpus(path, ReadOptions(), sign_list("mahadevan", [])))
    except ip.InputError as error:
        return str(error)
    columns = [{key: list(column) for key, column in batch.corpus.metadata.items()} for batch in batches]
    return [
        (list(batch.corpus), batch.corpus.ids, batch.corpus.notes, list(batch.written), batch.errors)
        for batch in batches
    ], columns


@given(rows, st.sampled_from(",\t;"), st.sampled_from(["id text site", "id text", "site id text", "name"]))
def test_blocks_give_what_rows_do(tmp_path_factory, body, mark, header):
    path = tmp_path_factory.mktemp("blocks") / "texts.csv"
    usual = {"id": "A", "text": "1 2", "site": "Harappa", "name": "A"}
    first = [usual[name] for name in header.split()] + ["1 2"] * (header == "name")
    body = [first if row == ["A", "1 2", "Harappa"] else row for row in body]
    path.write_text("\n".join(map(mark.join, [header.split(), *[first] * 30, *body])) + "\n", encoding="utf-8")
    with patch.object(decoding, "_BLOCK_BYTES", 150), patch.object(table, "SAMPLE_ROWS", 3), warnings.catch_warnings():
        by_block = everything(path)
        with patch.object(delimited, "_columns", return_value=None):
            assert by_block == everything(path)


def test_a_long_file_keeps_its_places(write):
    lines = ["id,text,site", *(f"T{n},267 {n % 400 + 1},s{n}" for n in range(30_000))]
    corpus = ip.read_corpus(write("long.csv", "\n".join(lines)))
    assert (corpus.ids[25_000], corpus[25_000], corpus.metadata["site"][25_000]) == ("T25000", "267 201", "s25000")
    with pytest.raises(ip.InputError, match=r"line 20001: a cell holds the spreadsheet's error #N/A"):
        ip.read_corpus(write("long.csv", "\n".join([*lines[:20_000], "X,#N/A,", *lines[20_000:]])))


def test_parquet_is_read_with_its_ids_and_columns(tmp_path, write):
    columns = {"id": ["1018.10", "=1+1"], "signs": [["267", None, "342"], ["99"]], "year": [1931, None]}
    write_table(pa.table({**columns, "photo": [b"\xff", b""]}), path := tmp_path / "texts.parquet")
    for file in (path, write("packed.parquet.gz", gzip.compress(path.read_bytes()))):
        corpus = ip.read_corpus(file)
        assert (corpus.ids, list(corpus)) == (columns["id"], ["267 ? 342", "99"])
        assert (list(corpus.metadata["year"]), "photo" in corpus.notes[0]) == (["1931", ""], True)
    with pytest.raises(ip.InputError, match=r"short\.parquet: the Parquet file is damaged"):
        ip.read_corpus(write("short.parquet", path.read_bytes()[:-20]))


def test_parquet_s_names_are_headings_and_its_rows_are_counted_from_one(tmp_path):
    write_table(pa.table({"wording": ["a b", "c d"]}), path := tmp_path / "texts.parquet")
    assert list(ip.read_corpus(path)) == ["a b", "c d"]
    write_table(pa.table({"text": ["1 2"] * 9000 + ["#REF!"]}), path)
    with pytest.raises(ip.InputError, match="row 9001"):
        ip.read_corpus(path)


@given(st.lists(st.text("ab #,\t\xa0é", max_size=4) | st.just("a b"), max_size=30))
def test_plain_lines_in_a_block_are_read_as_they_are_one_by_one(lines):
    def texts():
        batches = plain.read_plain([LineBlock("\n".join(lines))], ReadOptions(signs="open")).batches
        return [(rows.places.tolist(), list(rows.texts), rows.notes) for rows in batches]

    by_block = texts()
    with patch.object(plain, "_are_bare", return_value=False):
        assert by_block == texts()
