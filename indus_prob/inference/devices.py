"""Choosing a device, and fitting work into its memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from indus_prob.errors import InputError

T = TypeVar("T")
_CPU_BUDGET_BYTES = 2**26  # larger chunks are slower, since they leave the cache
_GPU_BUDGET_BYTES = 2**30
_OUT_OF_MEMORY_MESSAGES = (
    "out of memory",  # MPS, and CUDA outside its allocator
    "can't allocate memory",  # the CPU on Linux and macOS
    "not enough memory",  # the CPU on Windows
)


def find_device(name: str | torch.device) -> torch.device:
    """Return the device of that name, or refuse one that is not present. `auto` takes a GPU if there is one."""
    counts = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    if name == "auto":
        return torch.device(next(kind for kind, count in counts.items() if count))
    kind, _, index = str(name).partition(":")
    if kind not in counts or not (index or "0").isdecimal():
        raise InputError(f"Unknown device {str(name)!r}. Choose from: auto, cpu, cuda, cuda:N, mps.")
    if int(index or 0) >= counts[kind]:
        raise InputError(f"The device {name} is not present, or this PyTorch cannot use it. Choose cpu or auto.")
    return torch.device(name)


def default_budget(device: torch.device) -> int:
    """Return how many bytes one chunk of work may take on a device."""
    return _CPU_BUDGET_BYTES if device.type == "cpu" else _GPU_BUDGET_BYTES


def is_out_of_memory(error: Exception) -> bool:
    """Tell whether an error is a failed allocation, on any device and platform."""
    if isinstance(error, torch.OutOfMemoryError | MemoryError):
        return True
    # Only CUDA's allocator has a class of error for this. The others just say so.
    return isinstance(error, RuntimeError) and any(message in str(error) for message in _OUT_OF_MEMORY_MESSAGES)


def in_chunks(count: int, bytes_each: float, budget: int, work: Callable[[slice], T]) -> list[T]:
    """Call `work` on consecutive slices of `count` items of equal size, as `in_runs` does."""
    return in_runs(np.arange(count + 1) * max(bytes_each, 1), budget, work)


def in_runs(costs: NDArray[Any], budget: float, work: Callable[[slice], T]) -> list[T]:
    """Call `work` on consecutive slices of items that each fit a budget of bytes, and list what it returns.

    `costs[i]` is the bytes of all the items before item `i`, and the last cost is that of all. If memory runs out all
    the same, the slice is tried again at half its cost, and later slices are as small.
    """
    results: list[T] = []
    first = 0
    while first < len(costs) - 1:
        last_that_fits = int(np.searchsorted(costs, costs[first] + budget, "right")) - 1
        last = max(last_that_fits, first + 1)
        try:
            results.append(work(slice(first, last)))
            first = last
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if last - first == 1:
                raise InputError(
                    "One text alone does not fit in the device's memory. Use --device cpu, a lower --top "
                    "or --max-gap, or a smaller model."
                ) from None
            budget = (costs[last] - costs[first]) / 2
    return results


def to_device(array: NDArray[Any], device: torch.device) -> Tensor:
    """Put an array on a device. Integers get 64 bits, to serve as indices, and floats get 32."""
    dtype = {"f": np.float32, "b": np.bool_}.get(array.dtype.kind, np.int64)
    return torch.as_tensor(np.require(array, dtype, ["C", "W"]), device=device)


def to_host(tensor: Tensor) -> NDArray[Any]:
    """Return a tensor as an array, which shares its memory if it is on the CPU."""
    return tensor.detach().cpu().numpy()


def pick(values: Tensor, places: Tensor) -> Tensor:
    """Do what `values.take(places)` does, which has no kernel on MPS."""
    return values.reshape(-1).index_select(0, places.reshape(-1)).view(places.shape)
