"""A batch is restored as a batch: shared work changes no result, and the work does not grow text by text."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import SMOOTHINGS, training_texts
from small_models import SMALL, trained
from torch.utils._python_dispatch import TorchDispatchMode

import indus_prob as ip
from indus_prob.inference.backoff import edge_tables, kernels, solver
from indus_prob.inference.backoff.cache import Cache
from indus_prob.inference.backoff.islands import IslandBatch

signs = st.lists(st.sampled_from("abcz"), max_size=4).map(" ".join)
edges = st.builds(str.format, st.sampled_from(["... {}", "{} ...", "?{{0,2}} {}", "{} ?{{0,2}}"]), signs)


@given(training_texts(), st.integers(1, 5), st.sampled_from(SMOOTHINGS), st.booleans(), st.lists(edges, min_size=2))
def test_cached_edges_equal_islands_solved_whole(training, order, smoothing, skips, texts):
    model = ip.fit(training, order=order, smoothing=smoothing, unseen="skip" if skips else "score")
    model.restore(texts[::2], 3, candidates=4, max_gap=3)
    cached = model.restore(texts, 3, candidates=4, max_gap=3).posterior
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver, "split_edges", lambda _, bucket: ([], bucket))
        whole = model.restore(texts, 3, candidates=4, max_gap=3).posterior
    for name in ("log_prob", "reading_log_probs", "candidate_probs", "reached", "stopped"):
        assert getattr(cached, name) == pytest.approx(getattr(whole, name), abs=1e-4), name


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("top", "candidates"), [(4, 4), (0, 2), (30, 0)])
def test_edges_read_from_tables_equal_islands_solved_whole(monkeypatch, order, top, candidates):
    rng = np.random.default_rng(order)
    training = [" ".join(rng.choice([*"abcd"], rng.integers(1, 7), p=[0.5, 0.3, 0.15, 0.05])) for _ in range(40)]
    legible = [" ".join(signs) for length in range(5) for signs in product("abcz", repeat=length)]
    texts = [form.format(text) for form in ("... {}", "{} ...", "?{{0,2}} {}", "{} ?{{0,1}}") for text in legible]
    model = ip.fit(training, order=order)
    tables_read = set()

    def recording(read):
        def record_and_read(table, edges):
            tables_read.add(type(table))
            return read(table, edges)

        return record_and_read

    with monkeypatch.context() as patch:
        patch.setattr(solver, "_pays_for_table", lambda *given: True)
        for table_class in (edge_tables.StartTable, edge_tables.EndTable):
            patch.setattr(table_class, "read", recording(table_class.read))
        tabulated = model.restore(texts, top, candidates=candidates, max_gap=3)
    monkeypatch.setattr(solver, "split_edges", lambda _, bucket: ([], bucket))
    whole = model.restore(texts, top, candidates=candidates, max_gap=3)
    assert tables_read == {edge_tables.StartTable, edge_tables.EndTable}
    for name in ("log_prob", "reading_log_probs", "candidate_probs", "reached", "stopped"):
        assert getattr(tabulated.posterior, name) == pytest.approx(getattr(whole.posterior, name), abs=1e-4), name
    assert tabulated.posterior.adjacent(whole.lattice)[1] == pytest.approx(
        whole.posterior.adjacent(whole.lattice)[1], abs=1e-4
    )
    for result in tabulated[::37]:
        scores = model.log_prob([" ".join(reading.signs) for reading in result.readings]) - result.log_prob
        assert scores.exp().tolist() == pytest.approx([reading.probability for reading in result.readings], abs=1e-4)


def test_a_table_breaks_ties_in_the_same_way_at_any_top(monkeypatch):
    monkeypatch.setattr(solver, "_pays_for_table", lambda *given: True)
    model = ip.fit(["1 2 3", "2 1", "3 3 1"], order=3)
    texts = ["... 1 2", "... 7", "1 2 ...", "9 ..."]
    for short, long in zip(*(model.restore(texts, top, max_gap=2) for top in (9, 40)), strict=True):
        assert [reading.signs for reading in short.readings] == [reading.signs for reading in long.readings[:9]]


def record_batch_sizes(monkeypatch, kernel_name):
    """Return a list that gets the number of islands in each later call of a kernel."""
    kernel = getattr(kernels, kernel_name)
    sizes = []

    def recording(*arguments):
        (batch,) = (argument for argument in arguments if isinstance(argument, IslandBatch))
        sizes.append(len(batch.states))
        return kernel(*arguments)

    monkeypatch.setattr(kernels, kernel_name, recording)
    return sizes


def test_an_edge_is_solved_once_for_a_whole_stream(monkeypatch):
    model = ip.fit(["1 2 3", "2 1"], order=3)
    sizes = record_batch_sizes(monkeypatch, "solve")
    for first in (10, 100):
        model.restore([text for n in range(first, first + 50) for text in (f"... 1 {n}", f"{n} 1 2 ...")])
    assert sizes == [1, 1]


def test_a_lone_gap_is_solved_once_for_a_whole_stream_with_the_same_result(monkeypatch):
    rng = np.random.default_rng(0)
    training = [" ".join(rng.choice([*"abcde"], 6)) for _ in range(30)]
    texts = [" ".join([*rng.choice([*"abcde"], 2), "?", *rng.choice([*"abcde"], 2)]) for _ in range(400)]
    whole = ip.fit(training, order=3).restore(texts)
    model = ip.fit(training, order=3)
    sizes = record_batch_sizes(monkeypatch, "solve_lone_gaps")
    streamed = [result for first in range(0, 400, 10) for result in model.restore(texts[first : first + 10])]
    assert [result.readings[0].signs for result in streamed] == [result.readings[0].signs for result in whole]
    assert [result.log_prob for result in streamed] == pytest.approx(whole.log_prob.tolist())
    assert sum(sizes) <= len(set(texts)) < 400


class Counting(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        self.count += 1
        return operation(*arguments, **(keywords or {}))


@pytest.mark.parametrize("family", SMALL)
def test_ten_times_the_texts_take_no_more_operations(family):
    triples = ["abc", "bab", "ccb", *product("abc", repeat=3)]  # the first three already hold known texts and new ones
    counts = []
    shapes = ["{} ? {} {}", "{} {} ? ? {}", "... {} {} {}", "{} {} {} ...", "*{} {} {}", "{} {} {}"]
    for count in (1, 3, 30):  # the first makes what is made once
        model = trained(family)
        texts = [shape.format(*signs) for shape in shapes for signs in triples[:count]]
        with pytest.MonkeyPatch.context() as patch, Counting() as counting:
            patch.setattr(model, "memory_budget", 2**36)
            patch.setattr(Cache, "fetch", lambda _, bucket, key, island_keys, budget, solve: solve(bucket))
            patch.setattr("indus_prob.inference.search.proposals.MOST_ENUMERATED", 16)
            model.restore(texts, 2, max_gap=3)
        counts.append(counting.count)
    assert counts[2] <= 1.5 * counts[1]


def test_many_gaps_are_restored_or_refused_by_a_stated_limit(command):
    model = ip.fit(["a b", "b a a"])
    (result,) = model.restore("a ... " * 60, 2)
    assert (len(result.readings), result.readings[0].signs.count("a") >= 60) == (2, True)
    assert "may have been missed" in result.approximate
    with pytest.raises(ip.InputError, match=r"251 gaps of unknown length.* up to 250"):
        model.restore("a ... " * 251)
    assert model.log_prob("a ... " * 251).isfinite()
    assert "limit of 250,000. Lower --top" in command("restore", "267 ... " * 20, "--top", 10_000, status=2).err
    assert "Lower --top or --samples" in command("restore", "267 " * 2000 + "?", "--samples", 10_000, status=2).err
