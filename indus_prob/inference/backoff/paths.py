"""One step of k-best Viterbi: extend every path over a slot, and keep the best children.

A path's choices are the symbols, and then one more, which leaves the slot empty and so closes the gap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from indus_prob.inference.backoff.automaton import Automaton
from indus_prob.inference.devices import pick
from indus_prob.inference.ranking import best
from indus_prob.inference.semiring import finite_or_zero

_MANY_PATHS = 32
"""From this many paths on, it pays to read sizes back from the device and to leave hopeless children unscored."""


class Slot(NamedTuple):
    """One slot of a gap, in `n` islands."""

    weights: Tensor
    """`[n, width]`: the log weight that it gives to each symbol."""
    beta_after_slot: Tensor
    """`[suffix groups, states]`, from the backward Viterbi pass."""
    beta_after_gap: Tensor
    beta_rows: Tensor
    """`[n]`: each island's suffix group."""
    may_close: bool

    def select(self, islands: Tensor) -> "Slot":
        """Return the slot of some islands, which may repeat."""
        return self._replace(weights=self.weights[islands], beta_rows=self.beta_rows[islands])


class Paths(NamedTuple):
    """Each island's best paths so far, as `[n, paths]`, the best first."""

    scores: Tensor
    states: Tensor
    is_closed: Tensor
    """Whether the path has closed the gap, and so leaves its remaining slots empty."""


def extend(automaton: Automaton, slot: Slot, paths: Paths, top: int) -> tuple[Paths, Tensor, Tensor]:
    """Return the `top` best children of the paths, with each one's parent and choice. Ties go by those two."""
    close = automaton.width
    if paths.scores.shape[1] == top >= _MANY_PATHS:
        scores, children = _best_of_hopeful_children(automaton, slot, paths)
    else:
        child_scores = _completions(automaton, slot, paths.states, paths.is_closed).add_(paths.scores[..., None])
        scores, children = best(child_scores.flatten(1), min(top, child_scores[0].numel()))
    parents, choices = children // (close + 1), children % (close + 1)
    is_closed = choices == close
    states = paths.states.gather(1, parents)
    states = torch.where(is_closed, states, automaton.advance(states, choices.masked_fill(is_closed, 0)))
    return Paths(scores, states, is_closed), parents, choices


def _completions(automaton: Automaton, slot: Slot, states: Tensor, is_closed: Tensor) -> Tensor:
    """Return the log weight of each choice's best completion over that of the best choice, `[n, paths, choices]`."""
    first_cells = slot.beta_rows[:, None, None] * automaton.states
    filling = automaton.weigh(states).add_(slot.weights[:, None])
    filling += pick(slot.beta_after_slot, first_cells + automaton.advance(states))
    filling.masked_fill_(is_closed[..., None], -torch.inf)
    closing = pick(slot.beta_after_gap, first_cells + states[..., None])
    if not slot.may_close:
        closing.fill_(-torch.inf)
    completions = torch.cat([filling, closing], 2)
    return completions.sub_(finite_or_zero(completions.amax(2, keepdim=True)))


def _best_of_hopeful_children(automaton: Automaton, slot: Slot, paths: Paths) -> tuple[Tensor, Tensor]:
    """Find as many best children as there are paths, as scoring them all would.

    A path's best child keeps its score, so a child that scores less than the last path has no hope. Paths that have
    reached one state form a group, whose completions are found once.
    """
    island_count, top = paths.scores.shape
    scores = paths.scores.flatten()
    floors = paths.scores[:, -1].clamp(min=torch.finfo(scores.dtype).min)
    islands = torch.arange(island_count, device=scores.device).repeat_interleave(top)

    # A closed path has one child, whatever its state, so an island's closed paths are one group.
    states, is_closed = paths.states.flatten(), paths.is_closed.flatten()
    keys = islands * (automaton.states + 1) + states.masked_fill(is_closed, automaton.states)
    groups, leaders = _groups(keys)
    group_slot = slot.select(islands[leaders])
    completions = _completions(automaton, group_slot, states[leaders, None], is_closed[leaders, None])[:, 0]
    is_hopeful = completions + scores[leaders, None] >= floors[islands[leaders], None]

    # Each path tries the choices that are hopeful for its group's leader.
    counts = is_hopeful.sum(1)
    parents, ranks = _ranges(counts[groups])
    parent_groups = groups[parents]
    choices = is_hopeful.nonzero()[:, 1][(counts.cumsum(0) - counts)[parent_groups] + ranks]
    child_scores = completions[parent_groups, choices] + scores[parents]
    kept = (child_scores >= floors[islands[parents]]).nonzero()[:, 0]

    # They are laid out in a row for each island, to be ranked.
    rows, columns = _ranges(torch.bincount(islands[parents[kept]], minlength=island_count))
    shape = (island_count, int(columns.max()) + 1 if len(kept) else 1)
    scores_by_island = scores.new_full(shape, -torch.inf).index_put_((rows, columns), child_scores[kept])
    children = parents[kept] % top * completions.shape[1] + choices[kept]
    children_by_island = children.new_zeros(shape).index_put_((rows, columns), children)
    best_scores, places = best(scores_by_island, top)
    return best_scores, children_by_island.gather(1, places)


def _groups(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Number the distinct keys. Return each item's number, and each number's first item."""
    sorted_keys, order = keys.sort(stable=True)
    is_first = sorted_keys.diff(prepend=sorted_keys[:1] - 1) != 0
    return torch.empty_like(order).scatter_(0, order, is_first.cumsum(0) - 1), order[is_first]


def _ranges(counts: Tensor) -> tuple[Tensor, Tensor]:
    """Lay ranges of these lengths end to end. Return each element's range, and its place in that."""
    owners = torch.repeat_interleave(counts)
    return owners, torch.arange(len(owners), device=counts.device) - (counts.cumsum(0) - counts)[owners]
