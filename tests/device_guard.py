"""Catching device mix-ups on a machine with no GPU."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

GPUS = [
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")),
    pytest.param("mps", marks=pytest.mark.skipif(not torch.backends.mps.is_available(), reason="needs an Apple GPU")),
]


class OnlyOn(TorchDispatchMode):
    """Fails on a tensor of another device or of double precision. `meta` itself fails on reading a value."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if function is torch.ops.aten.lift_fresh.default:  # a constant on its way to the device
            return result
        moved = function is torch.ops.aten._to_copy.default and args[0].device.type == "cpu"
        for tensor in tree_leaves(result if moved else (args, kwargs, result)):
            if isinstance(tensor, torch.Tensor) and tensor.dim():
                assert tensor.device.type == "meta", function
                assert tensor.dtype != torch.float64, function
        return result
