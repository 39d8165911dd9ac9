"""Columns as JSON Lines, CSV and TSV, read back by the standard library."""

import csv
import io
import json
import math

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indus_prob.columns.building import TEXT, data_of, strings
from indus_prob.columns.jsonl import json_lines, parse_lines
from indus_prob.columns.writing import write_batches

texts = st.text(st.characters(codec="utf-8"), max_size=6) | st.text(' =-+@",\t\r\n\\a', max_size=4) | st.just("null")
numbers = st.floats(allow_nan=False, max_value=1e300)
items = st.fixed_dictionaries({"n": st.integers(-9, 9), "signs": st.none() | st.lists(texts, max_size=2)})
rows = st.fixed_dictionaries({"id": texts, "score": st.none() | numbers, "items": st.none() | st.lists(items)})
ITEMS = pa.large_list(pa.struct({"n": pa.int64(), "signs": pa.large_list(TEXT)}))
SCHEMA = pa.schema({"id": TEXT, "score": pa.float64(), "items": ITEMS})


def as_json(value):
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items() if item is not None}
    return list(map(as_json, value)) if isinstance(value, list) else "-Infinity" if value == -math.inf else value


@given(st.lists(rows, min_size=2, max_size=5))
def test_nested_rows_come_back_as_they_were(given_rows):
    batch = pa.RecordBatch.from_pylist(given_rows, SCHEMA)[1:]
    data = data_of(json_lines(batch))
    *lines, rest = data.to_pybytes().split(b"\n")
    assert ([json.loads(line, parse_constant=pytest.fail) for line in lines], rest) == (as_json(given_rows[1:]), b"")
    assert parse_lines(data, SCHEMA).to_pylist() == given_rows[1:]


@given(st.lists(st.tuples(texts, st.none() | numbers), min_size=1), st.sampled_from([("csv", ","), ("tsv", "\t")]))
def test_cells_come_back_as_they_were_and_none_is_a_formula(cells, form):
    labels, scores = zip(*cells, strict=True)
    batch = pa.record_batch({"=id": strings(labels), "score": pa.array(scores, pa.float64())})
    write_batches([batch[:1], batch[1:]], form[0], out := io.StringIO(newline=""))
    heading, *read_back = csv.reader(io.StringIO(out.getvalue(), newline=""), delimiter=form[1], strict=True)
    guarded = ["'" * label.lstrip(" ").startswith(tuple("=+-@\t\r")) + label for label in labels]
    assert heading == ["'=id", "score"]
    assert [(label, float(score) if score else None) for label, score in read_back] == [
        *zip(guarded, scores, strict=True)
    ]


def test_a_file_s_name_that_is_not_unicode_is_escaped():
    assert strings(["caf\udce9.csv", None]).to_pylist() == ["caf\\udce9.csv", None]
