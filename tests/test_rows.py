"""JSON Lines, read back by the standard library."""

import io
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indus_prob.rows import write_jsonl


@given(st.text(st.characters()) | st.sampled_from(["null", "caf\udce9.csv"]), st.floats(allow_nan=False))
def test_any_text_and_number_come_back_as_they_were(text, number):
    write_jsonl([{"id": text, "readings": [{"log_prob": number}]}], out := io.StringIO())
    line, rest = out.getvalue().encode().split(b"\n")
    expected = number if math.isfinite(number) else "Infinity" if number > 0 else "-Infinity"
    assert (json.loads(line, parse_constant=pytest.fail), rest) == (
        {"id": text, "readings": [{"log_prob": expected}]},
        b"",
    )
