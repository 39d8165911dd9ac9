"""Kernels keep to their inputs' device, and work shrinks when memory runs out."""

import copy
import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest
import torch
from device_guard import GPUS, OnlyOn
from small_models import SMALL, trained
from torch._subclasses.fake_tensor import FakeTensorMode

import indus_prob as ip
from indus_prob.inference.backoff import kernels, solver
from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.backoff.edge_tables import EndTable, StartTable
from indus_prob.inference.backoff.islands import Bucket
from indus_prob.inference.backoff.transitions import TransitionOperator
from indus_prob.inference.devices import find_device, in_chunks
from indus_prob.inference.lattice import GapKind, Lattice

TRAINING = ["a b c", "c a", "b b a c"]
TEXTS = ["a ? c", "... a b *c", "a|b ?{0,2} ?", "b a"]
OUT_OF_MEMORY = {
    "cuda": torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB."),
    "mps": RuntimeError("MPS backend out of memory (MPS allocated: 9.01 GB)"),
    "linux": RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 8000000000 bytes."),
    "windows": RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8000000000 bytes."),
    "numpy": MemoryError("Unable to allocate 7.45 GiB for an array"),
}


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_kernels_stay_on_the_device_and_read_nothing_back(order, dense):
    automaton = ip.fit(TRAINING, order=order, unseen="skip").automaton
    meta = torch.device("meta")
    operator = TransitionOperator(automaton).to(meta)
    automaton.to(meta)
    lattice = Lattice(np.zeros(0, int), np.zeros(1, int), 4, [GapKind(1, 1), GapKind(0, 2)])

    def batch_of(extents, codes):
        return Bucket(extents, np.arange(2), np.array([5, 5]), np.array(codes)).to_batch(lattice, meta)

    lone = batch_of([(1, 1), None, None], [[-1, 0, 4], [-1, 1, 2]])
    wide = batch_of([(1, 1), None, (0, 2), None], [[-1, 0, -2, 4], [-1, 1, -2, 4]])
    stream = torch.zeros(9, dtype=torch.int64, device=meta)
    uniform = torch.zeros(2, 3, 7, device=meta)
    with FakeTensorMode(allow_non_fake_inputs=True), OnlyOn():
        automaton.tabulate(2**20 if dense else 0)
        assert automaton(stream).shape == (8,)
        assert kernels.solve_lone_gaps(automaton, lone, 3, 2).fills.shape == (2, 1, 3)
        assert kernels.solve(automaton, operator, wide, 3, 2).marginals["candidates"].shape == (2, 3, 2)
        assert kernels.sample(automaton, operator, wide, uniform).fills.shape == (2, 3, 7)


def test_the_guard_catches_a_stray_tensor():
    with pytest.raises(AssertionError), OnlyOn():
        torch.zeros(3, device="meta")[torch.arange(2)]


def reachable(model):
    """List every object that a model holds, through attributes, containers and closures of any depth."""
    objects = {}
    pending = [model]
    while pending:
        value = pending.pop()
        if id(value) in objects or isinstance(value, type | ModuleType):
            continue
        objects[id(value)] = value
        if isinstance(value, FunctionType):  # its globals are the whole program
            pending.extend(value.__closure__ or ())
        elif not torch.is_tensor(value):
            pending.extend(gc.get_referents(value))
    return list(objects.values())


def devices_of(model):
    return {value.device.type for value in reachable(model) if torch.is_tensor(value)}


def test_the_walk_finds_a_hidden_tensor():
    model = ip.fit(TRAINING).to("meta")
    tensor = torch.zeros(1)
    model.hidden = {"key": [(lambda: tensor,)]}
    assert devices_of(model) == {"meta", "cpu"}


@pytest.mark.parametrize("family", SMALL)
def test_every_tensor_of_a_used_model_follows_to(family, monkeypatch):
    monkeypatch.setattr(solver, "_pays_for_table", lambda *given: True)
    model = copy.deepcopy(trained(family)).to("cpu")  # a move drops what earlier tests cached
    texts = [*TEXTS, "... c", "c ..."]
    model.log_prob(texts, max_gap=2)
    model.restore(texts, 6, max_gap=2)
    model.sample_readings(texts, max_gap=2)
    model.sample(2)
    if family == "ngram":
        assert {StartTable, EndTable, TransitionOperator} <= set(map(type, reachable(model)))
    assert devices_of(model.to("meta")) == {"meta"}


def test_a_model_restores_as_before_after_a_move(monkeypatch):
    monkeypatch.setattr(solver, "_pays_for_table", lambda *given: True)
    model = ip.fit(TRAINING, order=3)
    expected = list(model.restore([*TEXTS, "... c", "c ..."]))
    assert list(model.to("cpu").restore([*TEXTS, "... c", "c ..."])) == expected


@pytest.mark.parametrize("device", ["cpu", *GPUS])
def test_results_are_the_same_on_each_device_and_in_any_chunks(device):
    expected = ip.fit(TRAINING, order=3).restore(TEXTS)
    model = ip.fit(TRAINING, order=3, device=device)
    model.memory_budget = 2000
    assert model.log_prob(TEXTS).device.type == device
    assert model.restore(TEXTS).log_prob.tolist() == pytest.approx(expected.log_prob.tolist(), abs=1e-4)
    assert torch.allclose(model.restore(TEXTS).probabilities, expected.probabilities, atol=1e-4)


@pytest.mark.parametrize("platform", OUT_OF_MEMORY)
def test_restoration_retries_with_smaller_chunks(monkeypatch, platform):
    model = ip.load_model()
    texts = [f"{sign} ? 342" for sign in range(1, 41)]
    expected = list(model.restore(texts))
    solve = kernels.solve_lone_gaps
    sizes = []

    def small_device(automaton, batch, *rest):
        sizes.append(len(batch.states))
        if sizes[-1] > 12:
            raise OUT_OF_MEMORY[platform]
        return solve(automaton, batch, *rest)

    model.forget()
    monkeypatch.setattr(kernels, "solve_lone_gaps", small_device)
    assert list(model.restore(texts)) == expected
    assert sizes == [40, 20, 10, 10, 10, 10]


@pytest.mark.parametrize("platform", OUT_OF_MEMORY)
def test_a_chain_does_without_dense_tables_that_do_not_fit(monkeypatch, platform):
    expected = ip.fit(TRAINING, order=3).log_prob(TEXTS)

    def fail(*arguments):
        raise OUT_OF_MEMORY[platform]

    monkeypatch.setattr(Automaton, "_dense_table", fail)
    model = ip.fit(TRAINING, order=3)
    assert model.log_prob(TEXTS).tolist() == pytest.approx(expected.tolist(), abs=1e-5)
    assert model.automaton.weight_table is None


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
