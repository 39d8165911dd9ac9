"""How a fitted program lies in a model file."""

import json
from collections.abc import Mapping, MutableMapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from indus_prob.distributions.parameters import parameters_in_file
from indus_prob.inference.devices import to_host
from indus_prob.models.groups import Grouping


class NamedTensors(nn.Module):
    """Tensors under any names, as buffers. A site's name may hold a dot, which a buffer's may not."""

    def keep(self, tensors: Mapping[str, Tensor]) -> None:
        """Keep these in the place of any others."""
        self._buffers.clear()
        self._buffers.update({name.encode().hex(): tensor for name, tensor in tensors.items()})

    def by_name(self) -> dict[str, Tensor]:
        """Return the tensors, in the order of their names."""
        named = {bytes.fromhex(key).decode(): tensor for key, tensor in self._buffers.items() if tensor is not None}
        return dict(sorted(named.items()))

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        self._buffers.clear()
        self._buffers.update(
            {key.removeprefix(prefix): state_dict[key] for key in state_dict if key.startswith(prefix)}
        )


class Layout(NamedTuple):
    """What kind of model a program has become, which must be known before its tensors are read."""

    is_automaton: bool
    grouping: Grouping | None

    def to_tensor(self) -> Tensor:
        return torch.frombuffer(bytearray(json.dumps(self).encode()), dtype=torch.uint8)

    @classmethod
    def from_tensor(cls, stored: Tensor) -> "Layout":
        is_automaton, grouping = json.loads(to_host(stored).tobytes())
        return cls(is_automaton, Grouping(*grouping) if grouping else None)


def upgrade_format_2(state_dict: MutableMapping[str, Any], prefix: str) -> None:
    """Rewrite a program of format 2, which was itself the mixture of its draws, as one that holds such a mixture."""
    stored = {key.removeprefix(prefix): tensor for key, tensor in state_dict.items() if key.startswith(prefix)}
    for name in {"shares", *parameters_in_file(stored).stored} & set(stored):
        state_dict[f"{prefix}fitted.{name}"] = state_dict.pop(prefix + name)
    state_dict[f"{prefix}fitted.seen"] = stored["seen"]
    state_dict[f"{prefix}layout"] = Layout(is_automaton=False, grouping=None).to_tensor()
    state_dict[f"{prefix}held_out_scores"] = torch.zeros(0)
