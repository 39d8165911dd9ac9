"""The E step of Baum-Welch for intact texts, on their prefix tree.

Texts that begin alike have the same forward variables so far. Their posteriors differ, but only the sum of those is
needed, and the backward recursion is linear in it. So both passes visit each distinct prefix once:

    forward     filtered[node] ∝ predicted[parent] · emissions[node's symbol]
                predicted[node] = filtered[node] @ transitions
    backward    ratio[node] = Σ over its children of smoothed[child] / predicted[node]
                smoothed[node] = filtered[node] · (ratio[node] @ transitionsᵀ)

A text's end is a leaf, whose `smoothed` is the number of copies of that text, in the last state.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, batches, group_keys, offsets_of
from indus_prob.inference.devices import to_device
from indus_prob.inference.latent.engine import FLOAT_BYTES, TINY
from indus_prob.inference.lattice import Lattice

_SORTED_SIGNS = 4
"""Texts are sorted by so many of their first signs, so that those of one tree share their prefixes."""
_LONG_TEXT_SIGNS = 24
"""Longer texts are kept together, so that few trees have many small levels."""


class Level(NamedTuple):
    """The prefixes of one length."""

    copies: Tensor
    """`[nodes]`: how many texts end at each."""
    parents: Tensor
    """`[children]`: for each prefix that is one sign longer, its node in this level."""
    signs: Tensor
    """`[children]`: its last sign."""


PrefixTree = list[Level]


def prefix_trees(texts: Lattice, cells: int, budget: int, device: torch.device) -> list[PrefixTree]:
    """Divide intact texts into trees that each fit a budget of bytes, for HMMs with so many states in all."""
    distinct, places = texts.distinct()
    copies = np.bincount(places, minlength=len(distinct))
    stream = distinct.stream()
    starts = distinct.offsets[:-1] + np.arange(len(distinct)) + 1
    first_signs = [stream.take(starts + place, mode="clip") for place in range(_SORTED_SIGNS)]
    order = np.lexsort([*reversed(first_signs), distinct.lengths > _LONG_TEXT_SIGNS])
    costs = offsets_of(2 * FLOAT_BYTES * cells * (distinct.lengths[order] + 1))
    chunks = (order[first:last] for first, last in batches(costs, budget))
    return [_prefix_tree(distinct.select(chunk), copies[chunk], device) for chunk in chunks]


def _prefix_tree(texts: Lattice, copies: Ints, device: torch.device) -> PrefixTree:
    unended = np.arange(len(texts))
    nodes: Ints = np.zeros(len(texts), np.int64)
    node_count = 1
    levels: PrefixTree = []
    while len(unended):
        places = texts.offsets[unended] + len(levels)
        ends = places == texts.offsets[unended + 1]
        ending_copies = np.bincount(nodes[ends], copies[unended[ends]], node_count).astype(np.float32)
        keys = nodes[~ends].astype(np.int64) * texts.boundary + texts.codes[places[~ends]]
        children, nodes = group_keys(keys, node_count * texts.boundary)
        parents, signs = np.divmod(children, texts.boundary)
        levels.append(Level(*(to_device(array, device) for array in (ending_copies, parents, signs))))
        unended, node_count = unended[~ends], len(children)
    return levels


@torch.no_grad()
def tree_counts(transitions: Tensor, emissions: Tensor, trees: list[PrefixTree]) -> tuple[Tensor, Tensor]:
    """Return the expected counts of transitions and emissions. All four have the shapes that `HmmEngine` takes."""
    by_sign = torch.nn.functional.pad(emissions.mT, (0, 1))  # the last state emits no sign
    gradient = torch.zeros_like(transitions)
    emitted = torch.zeros_like(by_sign)
    for tree in trees:
        _smooth(tree, _filter(tree, transitions, by_sign), transitions, gradient, emitted)
    return transitions * gradient, emitted[..., :-1].mT.contiguous()


def _filter(tree: PrefixTree, transitions: Tensor, by_sign: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Return `filtered` and `predicted` for each level, both `[components, nodes, states + 1]`."""
    filtered = torch.zeros_like(transitions[:, :1])
    filtered[..., -1] = 1
    passes = []
    for level in tree:
        predicted = torch.bmm(filtered, transitions)
        passes.append((filtered, predicted))
        filtered = predicted.index_select(1, level.parents).mul_(by_sign.index_select(1, level.signs))
        filtered.div_(filtered.sum(2, keepdim=True).clamp_(min=TINY))
    return passes


def _smooth(
    tree: PrefixTree, passes: list[tuple[Tensor, Tensor]], transitions: Tensor, gradient: Tensor, emitted: Tensor
) -> None:
    """From the leaves up, add to the log likelihood's `gradient` in the transitions, and to the `emitted` counts."""
    backwards = transitions.mT.contiguous()
    smoothed = transitions[:, :0]
    for level in reversed(tree):
        filtered, predicted = passes.pop()
        emitted.index_add_(1, level.signs, smoothed)
        ratio = torch.zeros_like(predicted).index_add_(1, level.parents, smoothed)
        ratio[..., -1] = level.copies
        ratio.div_(predicted.clamp_(min=TINY))
        gradient.baddbmm_(filtered.mT, ratio)
        smoothed = torch.bmm(ratio, backwards).mul_(filtered)
