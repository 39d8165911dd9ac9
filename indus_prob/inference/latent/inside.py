"""Stochastic context-free grammars as tensors: the inside pass, and the next sign given a prefix."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.errors import InputError
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.passes import DynamicProgram, Shape, safe_log
from indus_prob.inference.semiring import finite_or_zero
from indus_prob.limits import MAX_PARSED_SIGNS


class Grammar(NamedTuple):
    """Each tensor's first dimension is the member. A symbol emits a sign, becomes another symbol, or takes a fork.

    A fork draws its left and right child independently, so a span costs `forks²` and not `symbols³`.
    Any binary rule is a fork whose children are certain.
    """

    root: Tensor
    """`[1, symbols]`."""
    emit: Tensor
    """`[symbols, signs]`."""
    unary: Tensor
    """`[symbols, symbols]`."""
    branch: Tensor
    """`[symbols, forks]`."""
    left: Tensor
    """`[forks, symbols]`."""
    right: Tensor

    def roles(self) -> Tensor:
        """`[2 forks + 1, symbols]`: each symbol as a left child, a right child or the root, after any unary rules."""
        return torch.cat([self.left, self.right, self.root], 1) @ _closure(self.unary)


def _closure(steps: Tensor) -> Tensor:
    """The weight of any number of steps."""
    identity = torch.eye(steps.shape[-1], device=steps.device)
    return torch.linalg.inv_ex(identity - steps).inverse


def inside_program(grammar: Grammar) -> DynamicProgram:
    """Bind a grammar. A span's vector holds its inside weight in each role."""
    roles = grammar.roles()
    leaves, size = ((roles @ grammar.emit).clamp(min=0).permute(2, 0, 1).contiguous(), roles.shape[0] * roles.shape[1])
    total = partial(_inside, (roles @ grammar.branch).clamp(min=0).mT)
    return DynamicProgram(leaves, total, lambda slots: size * (1 + slots * slots * (2 + slots // 4)))


def _skips(shape: Shape) -> np.ndarray:
    """`[i, j]` counts the ways from node `i` to node `j` that leave every slot between them empty."""
    ends = np.cumsum([longest for _, longest in shape], dtype=np.int64).tolist()
    skips = np.eye(ends[-1] + 1)
    for (shortest, longest), end in reversed(list(zip(shape, ends, strict=True))):
        skips[end - longest + shortest : end] += skips[end]
    return skips


def _inside(forks: Tensor, leaves: Tensor, shape: Shape) -> Tensor:
    """Spans by width, each `[members, texts, starts, roles]` with a log scale of its own.

        span[i, j] = (Σ over k of left(span[i, k]) · right(span[k, j])) @ forks

    A sign's span takes in any empty slots after it, and those at the very start go to the root.
    """
    slots, members, texts, _ = leaves.shape
    if not slots:
        return leaves.new_full((members, texts), -torch.inf)
    if slots > MAX_PARSED_SIGNS:
        raise InputError(f"A grammar takes texts of up to {MAX_PARSED_SIGNS} signs, not {slots:,}. Use another family.")
    skips, count = _skips(shape), forks.shape[1]
    leaves = leaves.permute(1, 2, 0, 3)
    lefts, rights, scales, roots = [leaves], [leaves], [leaves], []  # index 0 is never read
    for width in range(1, slots + 1):
        starts = slots - width + 1
        ways = np.diagonal(skips[1:], width)
        shifts = [scales[k][..., :starts] + scales[width - k][..., k:] for k in range(1, width)]
        if ways.any():
            shifts.append(to_device(ways, leaves.device).log().expand(members, texts, -1))
        shift = finite_or_zero(torch.stack(shifts).amax(0))
        factors = [(own - shift).exp()[..., None] for own in shifts]
        parts = [factors[-1] * leaves[:, :, :starts]] if ways.any() else []
        if width > 1:
            pairs = sum(factors[k - 1] * lefts[k][:, :, :starts] * rights[width - k][:, :, k:] for k in range(1, width))
            parts.append((pairs.flatten(1, 2) @ forks).unflatten(1, (texts, starts)))  # type: ignore[union-attr]
        spans = sum(parts[1:], parts[0])
        peak = spans.detach().amax(3)
        left, right, root = (spans / peak.clamp(min=1e-30)[..., None]).split([count, count, 1], 3)
        lefts.append(left)
        rights.append(right)
        scales.append((shift + peak.clamp(min=1e-30).log()).masked_fill(peak <= 0, -torch.inf))
        if opening := skips[0, starts - 1]:
            roots.append((root[:, :, -1, 0] * opening, scales[-1][..., -1]))
    shift = finite_or_zero(torch.stack([scale for _, scale in roots]).amax(0))
    return safe_log(torch.stack([root * (scale - shift).exp() for root, scale in roots]).sum(0)) + shift


class Chart(NamedTuple):
    """Prefixes of `t` signs, scaled so that each has probability 1 (Jelinek and Lafferty's method)."""

    lefts: Tensor
    """`[n, members, t, t, forks]`: the span from sign `i` to sign `k`, as a left child."""
    begun: Tensor
    """`[n, members, t, forks]`: the weight of each fork's starting at sign `i`, given all before it."""
    expected: Tensor
    """`[n, members, symbols]`: the weight of each symbol's starting after the prefix."""
    complete: Tensor
    """`[n]`: the weight of the prefix as a whole text."""


def _left_corners(grammar: Grammar) -> Tensor:
    return _closure(grammar.unary + grammar.branch @ grammar.left).clamp(min=0)


def empty_chart(grammar: Grammar) -> Chart:
    """Before the first sign."""
    members, forks, _ = grammar.left.shape
    expected, zeros = ((grammar.root @ _left_corners(grammar)).transpose(0, 1) / members, grammar.root.new_zeros)
    return Chart(zeros(1, members, 0, 0, forks), zeros(1, members, 0, forks), expected, zeros(1))


def next_weights(grammar: Grammar, chart: Chart) -> Tensor:
    """The probability of each sign, and then of the end."""
    return torch.cat([chart.expected.flatten(1) @ grammar.emit.flatten(0, 1), chart.complete[:, None]], 1)


def extend_chart(grammar: Grammar, chart: Chart, signs: Tensor) -> Chart:
    """Add the spans that end at one more sign."""
    members, forks, _ = grammar.left.shape
    roles, length = grammar.roles(), chart.begun.shape[2]
    emitted = grammar.emit.permute(2, 0, 1)[signs]
    emitted = emitted / (chart.expected * emitted).sum((1, 2), keepdim=True).clamp(min=1e-30)
    column = torch.einsum("nms,mrs->nmr", emitted, roles)[:, :, None]
    joined = roles @ grammar.branch
    for start in reversed(range(length)):
        pairs = (chart.lefts[:, :, start, start:] * column[..., forks:-1]).sum(2)
        column = torch.cat([torch.einsum("nmf,mrf->nmr", pairs, joined)[:, :, None], column], 2)
    lefts = torch.cat([torch.nn.functional.pad(chart.lefts, (0, 0, 0, 0, 0, 1)), column[:, :, :, None, :forks]], 3)
    begun = torch.cat([chart.begun, torch.einsum("nms,msf->nmf", chart.expected, grammar.branch)[:, :, None]], 2)
    waiting = (begun * column[..., :forks]).sum(2)
    expected = torch.einsum("nmf,mfs->nms", waiting, grammar.right @ _left_corners(grammar))
    return Chart(lefts, begun, expected, column[:, :, 0, -1].sum(1).clamp(min=0) / members)
