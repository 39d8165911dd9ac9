"""Kernels keep to their inputs' device, and work shrinks when memory runs out."""

import numpy as np
import pytest
import torch
from device_guard import GPUS, OnlyOn
from torch._subclasses.fake_tensor import FakeTensorMode

import indus_prob as ip
from indus_prob.inference.backoff import kernels
from indus_prob.inference.backoff.circuit import Circuit
from indus_prob.inference.backoff.outcomes import Bucket
from indus_prob.inference.devices import find_device, in_chunks
from indus_prob.inference.lattice import GapKind, Lattice

TRAINING = ["a b c", "c a", "b b a c"]
TEXTS = ["a ? c", "... a b *c", "a|b ?{0,2} ?", "b a"]


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_kernels_stay_on_the_device_and_read_nothing_back(order, dense):
    automaton = ip.fit(TRAINING, order=order, unseen="skip").automaton
    circuit, meta = Circuit(automaton).to("meta"), torch.device("meta")
    automaton.to(meta)
    lattice = Lattice(np.zeros(0, int), np.zeros(1, int), 4, [GapKind(1, 1), GapKind(0, 2)])
    lone = Bucket([(1, 1), None, None], np.arange(2), np.array([[5, -1, 0, 4], [5, -1, 1, 2]])).plan(lattice, meta)
    rows = np.array([[5, -1, 0, -2, 4], [5, -1, 1, -2, 4]])
    wide = Bucket([(1, 1), None, (0, 2), None], np.arange(2), rows).plan(lattice, meta)
    stream, uniform = torch.zeros(9, dtype=torch.int64, device=meta), torch.zeros(2, 3, 7, device=meta)
    with FakeTensorMode(allow_non_fake_inputs=True), OnlyOn():
        automaton.expand(2**20 if dense else 0)
        assert automaton(stream).shape == (8,)
        assert kernels.solve_lone_gaps(automaton, lone, 3, 2).readings.fills.shape == (2, 1, 3)
        assert kernels.solve(automaton, circuit, wide, 3, 2).marginals.candidates.shape == (2, 3, 2)
        assert kernels.sample(automaton, circuit, wide, uniform).readings.fills.shape == (2, 3, 7)


def test_the_guard_catches_a_stray_tensor():
    with pytest.raises(AssertionError), OnlyOn():
        torch.zeros(3, device="meta")[torch.arange(2)]


def test_every_tensor_of_a_used_model_follows_to():
    model = ip.fit(TRAINING, order=3)
    model.restore(TEXTS)
    model.to("meta")
    loose = [value for module in model.modules() for value in vars(module).values() if torch.is_tensor(value)]
    assert {tensor.device.type for tensor in [*model.buffers(), *loose]} == {"meta"}


@pytest.mark.parametrize("device", ["cpu", *GPUS])
def test_results_are_the_same_on_each_device_and_in_any_chunks(device):
    expected = ip.fit(TRAINING, order=3).restore(TEXTS)
    model = ip.fit(TRAINING, order=3, device=device)
    model.memory_budget = 2000
    assert model.log_prob(TEXTS).device.type == device
    assert model.restore(TEXTS).log_prob.tolist() == pytest.approx(expected.log_prob.tolist(), abs=1e-4)
    assert torch.allclose(model.restore(TEXTS).probabilities, expected.probabilities, atol=1e-4)


def test_restoration_retries_with_smaller_chunks(monkeypatch):
    model = ip.load_model()
    texts = [f"{sign} ? 342" for sign in range(1, 41)]
    expected, sizes, solve = list(model.restore(texts)), [], kernels.solve_lone_gaps

    def small_device(automaton, islands, *rest):
        sizes.append(len(islands.starts))
        if sizes[-1] > 12:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return solve(automaton, islands, *rest)

    model.forget()
    monkeypatch.setattr(kernels, "solve_lone_gaps", small_device)
    assert list(model.restore(texts)) == expected
    assert sizes == [40, 20, 10, 10, 10, 10]


def test_work_that_never_fits_gets_a_message_and_other_errors_pass():
    def fail(message):
        def work(chunk):
            raise RuntimeError(message)

        return work

    with pytest.raises(ip.InputError, match="--device cpu"):
        in_chunks(8, 1, 100, fail("MPS backend out of memory"))
    with pytest.raises(RuntimeError, match="shape"):
        in_chunks(8, 1, 100, fail("wrong shape"))


@pytest.mark.parametrize("name", ["cuda:99", "gpu", "cuda:x"])
def test_an_absent_device_is_refused(name):
    with pytest.raises(ip.InputError, match="cpu"):
        find_device(name)
