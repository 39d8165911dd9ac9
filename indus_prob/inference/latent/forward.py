"""The forward pass of a hidden Markov model."""

from functools import partial

import torch
from torch import Tensor

from indus_prob.inference.latent.passes import DynamicProgram, Shape, safe_log


def forward_program(transitions: Tensor, emissions: Tensor) -> DynamicProgram:
    """Bind `transitions` `[members, states + 1, states + 1]` and `emissions` `[members, states, signs]`.

    The last row of `transitions` is the start of a text, and the last column is its end.
    """
    size = emissions.shape[0] * emissions.shape[1]
    return DynamicProgram(
        emissions.permute(2, 0, 1).contiguous(), partial(_forward, transitions), lambda slots: 8 * size * (slots + 1)
    )


def _forward(transitions: Tensor, leaves: Tensor, shape: Shape) -> Tensor:
    """`alpha` is `[members, texts, states + 1]`: the weight of each state coming next, and then of the end.

        alpha'[t] = Σ over states s of alpha[s] · leaf[s] · transitions[s, t]

    After a gap it is the sum over the gap's lengths. It is rescaled after each token.
    """
    alpha, moves = transitions[:, -1:].expand(-1, leaves.shape[2], -1), transitions[:, :-1]
    slots, log_scales = iter(leaves.unbind()), []
    for shortest, longest in shape:
        left_early = []
        for slot in range(longest):
            if slot >= shortest:
                left_early.append(alpha)
            alpha = (alpha[..., :-1] * next(slots)) @ moves
        alpha = sum(left_early, alpha)
        scale = alpha.detach().sum(2, keepdim=True).clamp(min=1e-30)
        alpha = alpha / scale
        log_scales.append(scale[..., 0].log())
    return torch.stack([safe_log(alpha[..., -1]), *log_scales]).sum(0)
