"""Every operation that a family scores and restores with has a kernel on the GPUs, by torch's own declarations."""

from functools import cache
from importlib.resources import files

import pytest
import yaml
from small_models import SMALL, TEXTS, trained
from torch.utils._python_dispatch import TorchDispatchMode

import indus_prob as ip
from indus_prob.inference.search import proposals

DEVICES = ("CUDA", "MPS")
LACKING_IN_THE_OLDEST_TORCH = {"index_copy", "index_copy_"}


class Recorder(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.names.add(function.name().removeprefix("aten::"))
        return function(*args, **(kwargs or {}))


@cache
def declarations():
    text = (files("torchgen") / "packaged/ATen/native/native_functions.yaml").read_text(encoding="utf-8")
    entries = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return {entry["func"].partition("(")[0]: entry for entry in entries}


def has_kernel(name, device):
    """A composite is made of other operations, and so serves on every device."""
    entry = declarations()[name]
    keys = {key.strip() for group in entry.get("dispatch", {}) for key in group.split(",")}
    if device in keys or any(key.startswith("Composite") and "Nested" not in key for key in keys):
        return True
    if device == "CUDA" and "ufunc_inner_loop" in entry:
        return True
    if "structured_delegate" in entry:
        return has_kernel(entry["structured_delegate"], device)
    return not keys


def test_the_declarations_tell_what_is_missing():
    assert [has_kernel("mkldnn_convolution", "MPS"), has_kernel("cudnn_convolution", "MPS")] == [True, False]
    assert [has_kernel("add.Tensor", "CUDA"), has_kernel("_mps_convolution", "CUDA")] == [True, False]


@pytest.mark.parametrize("family", SMALL)
def test_scoring_and_restoring(family, tmp_path, monkeypatch):
    monkeypatch.setattr(proposals, "MOST_ENUMERATED", 30)
    trained(family).restore("... ...")  # a proposal is estimated on the CPU, whatever the device
    with Recorder() as recorder:
        for budget in (2**26, 64):  # with and without the tables of a chain
            trained(family).save(tmp_path / "m.safetensors")
            model = ip.load_model(tmp_path / "m.safetensors")
            model.memory_budget, model._imitation = budget, trained(family)._imitation
            texts = TEXTS if budget > 64 else ["a ? c", "?{0,1} b"]
            model.log_prob(texts)
            model.restore(texts, max_gap=2)
            model.sample_readings(texts, 2, max_gap=2)
            model.sample(3)
    assert len(recorder.names) > 20
    assert [(name, device) for name in recorder.names for device in DEVICES if not has_kernel(name, device)] == []
    assert not recorder.names & LACKING_IN_THE_OLDEST_TORCH
