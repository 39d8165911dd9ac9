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


def find_device(name: str | torch.device) -> torch.device:
    """The device of that name. `auto` takes a GPU if there is one."""
    present = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    if name == "auto":
        return torch.device(next(kind for kind, count in present.items() if count))
    kind, _, index = str(name).partition(":")
    if kind not in present or not (index or "0").isdecimal():
        raise InputError(f"Unknown device {str(name)!r}. Choose from: auto, cpu, cuda, cuda:N, mps.")
    if int(index or 0) >= present[kind]:
        raise InputError(f"The device {name} is not present, or this PyTorch cannot use it. Choose cpu or auto.")
    return torch.device(name)


def default_budget(device: torch.device) -> int:
    """How many bytes one chunk of work may take."""
    return _CPU_BUDGET_BYTES if device.type == "cpu" else _GPU_BUDGET_BYTES


def in_chunks(count: int, bytes_each: float, budget: int, work: Callable[[slice], T]) -> list[T]:
    """Do `work` on consecutive slices of `count` items, with smaller ones if memory runs out."""
    return in_runs(np.arange(count + 1) * max(bytes_each, 1), budget, work)


def in_runs(costs: NDArray[Any], budget: float, work: Callable[[slice], T]) -> list[T]:
    """The same for items of unlike sizes. `costs[i]` is the bytes of all before item `i`, and the last is of all."""
    results: list[T] = []
    done = 0
    while done < len(costs) - 1:
        size = max(int(np.searchsorted(costs, costs[done] + budget, "right")) - 1 - done, 1)
        try:
            results.append(work(slice(done, done + size)))
            done += size
        except (RuntimeError, MemoryError) as error:
            # CUDA has a class for this. The CPU and MPS allocators only say so.
            said = "out of memory" in str(error) or "can't allocate memory" in str(error)
            if not (said or isinstance(error, torch.OutOfMemoryError | MemoryError)):
                raise
            if size == 1:
                raise InputError(
                    "One text alone does not fit in the device's memory. Use --device cpu, a lower --top "
                    "or --max-gap, or a smaller model."
                ) from None
            budget = (costs[done + size] - costs[done]) / 2
    return results


def to_device(array: NDArray[Any], device: torch.device) -> Tensor:
    """A plan as a tensor. Whole numbers become indices, and no float is wider than 32 bits."""
    dtype = {"f": np.float32, "b": np.bool_}.get(array.dtype.kind, np.int64)
    return torch.as_tensor(np.require(array, dtype, ["C", "W"]), device=device)


def pick(values: Tensor, places: Tensor) -> Tensor:
    """`values.take(places)`, which has no kernel on MPS."""
    return values.reshape(-1).index_select(0, places.reshape(-1)).view(places.shape)


def to_host(tensor: Tensor) -> NDArray[Any]:
    """A result as an array."""
    return tensor.detach().cpu().numpy()
