"""Making `torch.nn` modules behave in a program as their author expects."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyro
from pyro.poutine.messenger import Messenger
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_pre_hook


class TiedToStore(Messenger):
    """Trains a module that is made anew at each call, which Pyro would leave at its random weights.

    Where a module offers a parameter under a name that is already stored, the new tensor takes the stored values, and
    passes its gradient on.
    """

    def _pyro_post_param(self, message: Any) -> None:
        offered = message["args"][1] if len(message["args"]) > 1 else None
        stored = message["value"]
        if not isinstance(offered, nn.Parameter) or not offered.requires_grad or not stored.is_leaf:
            return
        if offered.shape == stored.shape and offered.data_ptr() != stored.data_ptr():
            offered.data = stored.data
            offered.register_post_accumulate_grad_hook(partial(_pass_gradient, stored))


def _pass_gradient(stored: Tensor, offered: Tensor) -> None:
    if offered.data_ptr() == stored.data_ptr() and offered.grad is not None:  # they are untied when the fit ends
        stored.grad = offered.grad if stored.grad is None else stored.grad + offered.grad
        offered.grad = None


@contextmanager
def evaluation_mode() -> Iterator[None]:
    """Inside the block, every module that is called runs in evaluation mode, wherever it was made."""
    were_training: list[nn.Module] = []

    def switch(module: nn.Module, inputs: Any) -> None:
        # A batch norm that is made anew has no running statistics, and its batch is all that it has been trained on.
        if module.training and getattr(module, "num_batches_tracked", None) != 0:
            module.training = False
            were_training.append(module)

    hook = register_module_forward_pre_hook(switch)
    try:
        yield
    finally:
        hook.remove()
        for module in were_training:
            module.training = True


def count_unregistered(result: Tensor) -> int:
    """Count the parameters on which a result depends, but which are not in Pyro's store, and so are never trained."""
    stored = {tensor.data_ptr() for _, tensor in pyro.get_param_store().named_parameters()}
    pending, visited, count = [result.grad_fn], set(), 0
    while pending:
        node = pending.pop()
        if node is None or node in visited:
            continue
        visited.add(node)
        leaf = getattr(node, "variable", None)
        count += isinstance(leaf, nn.Parameter) and leaf.data_ptr() not in stored
        pending += [following for following, _ in node.next_functions]
    return count
