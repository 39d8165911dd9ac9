"""Numbers as they are written, against Python's own formatting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indus_prob.columns.building import real_digits, shortest_decimals


@given(st.lists(st.floats(-1e8, 1e8) | st.floats(-700, 0).map(np.exp), max_size=20))
def test_seven_digits_or_six_decimals_are_kept(values):
    for value, rounded in zip(values, real_digits(np.array(values)).tolist(), strict=True):
        form = ".7g" if abs(value) < 1 else ".6f"
        assert rounded == float(format(rounded, form))
        assert rounded == pytest.approx(value, rel=0, abs=5.2e-7 * min(abs(value), 1) + 1e-323)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.sampled_from(["", "\t"]), st.text(",\n", max_size=2)
)
def test_each_number_reads_back_between_its_strings(values, before, after):
    written = shortest_decimals(np.array(values), before, after).to_pylist()
    assert all(cell.startswith(before) and cell.endswith(after) for cell in written)
    assert [float(cell[len(before) : len(cell) - len(after)]) for cell in written] == values
