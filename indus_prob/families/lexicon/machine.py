"""A lexicon read sign by sign, with every way to cut the signs so far summed out."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.errors import InputError
from indus_prob.families.lexicon.tables import Tables
from indus_prob.families.lexicon.words import EDGE, UNKNOWN
from indus_prob.inference.devices import pick
from indus_prob.inference.latent.engine import TINY
from indus_prob.limits import MAX_TABLE_CELLS

_DEAD = 0


class Threads(NamedTuple):
    """What the word being read may be, by its age: the number of its signs so far. Each field starts `[rows]`."""

    nodes: Tensor
    """`[ages, longest + 1]`: in the trie of what follows the word before, by that one's length; last in that of all."""
    weights: Tensor
    """The same shape. Times its node's mass, each is the probability of its thread."""
    spelt: Tensor
    """`[ages]`: likewise for a new word, which is yet to be given its next sign or its end."""
    last: Tensor
    """The sign just read."""
    end: Tensor


class Machine(nn.Module):
    """A trie for each context and one for all words. A node's mass is that of all the words below it."""

    targets: Tensor
    masses: Tensor
    stops: Tensor
    words: Tensor
    roots: Tensor
    backoffs: Tensor
    endings: Tensor
    chain: Tensor

    def __init__(self, tables: Tables, longest: int) -> None:
        super().__init__()
        self.longest = longest
        count, signs = len(tables.shares), len(tables.chain) - 1
        entries = [(UNKNOWN, word, share) for word, share in enumerate(tables.shares.tolist())]
        entries += zip(*tables.pairs.tolist(), tables.pair_shares.tolist(), strict=True)
        # A context's root is its number plus 1, and that of all words takes the place of UNKNOWN.
        arcs: dict[tuple[int, int], int] = {}
        size = 1 + count + sum(len(tables.spelling(word)) for _, word, _ in entries)
        masses, stops, words, endings = np.zeros(size), np.zeros(size), np.full(size, UNKNOWN), np.zeros(count)
        for before, word, share in entries:
            node = before + 1
            for sign in tables.spelling(word):
                node = arcs.setdefault((node, sign), 1 + count + len(arcs))
                masses[node] += share
            if word == EDGE:
                endings[before] = share
            elif word != UNKNOWN:
                stops[node], words[node] = share, word
        size = 1 + count + len(arcs)
        if size * signs > MAX_TABLE_CELLS:
            raise InputError(f"A lexicon of {count:,} words over {signs:,} signs is too large. Train on fewer texts.")
        targets = np.full((size, signs), _DEAD, np.int32)
        targets[tuple(np.array(list(arcs), np.int64).reshape(-1, 2).T)] = list(arcs.values())
        backoffs, chain = tables.backoffs(), tables.chain.copy()
        chain[-1] *= 1 - tables.shares.sum()  # the chance of a new word at all
        any_end, endings[UNKNOWN] = endings[UNKNOWN] + chain[-1, -1], 0
        arrays = {
            "targets": targets,
            "masses": masses[:size],
            "stops": stops[:size],
            "words": words[:size],
            "roots": np.where(np.arange(count) == UNKNOWN, _DEAD, np.arange(count) + 1),
            "backoffs": backoffs,
            "endings": endings + backoffs * any_end,
            "chain": chain,
        }
        for name, array in arrays.items():
            tensor = torch.from_numpy(array)
            self.register_buffer(name, tensor.float() if tensor.is_floating_point() else tensor, persistent=False)

    def _after(self, words: Tensor, weights: Tensor, last: Tensor) -> Threads:
        """The threads that start where one of `words` has ended, with these weights. Both are `[rows, longest]`."""
        backed_off = (weights * pick(self.backoffs, words)).sum(1, keepdim=True)
        nodes = torch.cat([pick(self.roots, words), torch.full_like(words[:, :1], UNKNOWN + 1)], 1)
        end = (weights * pick(self.endings, words)).sum(1)
        return Threads(nodes[:, None], torch.cat([weights, backed_off], 1)[:, None], backed_off, last, end)

    def start(self) -> Threads:
        """As `Model.start`."""
        first = torch.arange(self.longest, device=self.chain.device)[None] == 0
        edges = torch.full_like(first, EDGE, dtype=torch.int64)
        return self._after(edges, first.float(), edges[:, 0])

    def _moved(self, nodes: Tensor, signs: Tensor) -> Tensor:
        return pick(self.targets, signs[:, None, None].add(nodes, alpha=self.targets.shape[1])).long()

    def _spelt_on(self, threads: Threads, signs: Tensor) -> Tensor:
        """The new words, once they have these signs."""
        opening, going_on = pick(self.chain[-1], signs), pick(self.chain, threads.last * len(self.chain) + signs)
        return torch.cat([threads.spelt[:, :1] * opening[:, None], threads.spelt[:, 1:] * going_on[:, None]], 1)

    def _chance(self, threads: Threads, nodes: Tensor, spelt: Tensor) -> Tensor:
        return (threads.weights * pick(self.masses, nodes)).sum((1, 2)) + spelt.sum(1)

    def advance(self, threads: Threads, signs: Tensor) -> Threads:
        """Every thread reads the sign, and wherever a word may end with it, new threads start."""
        nodes, spelt, longest = self._moved(threads.nodes, signs), self._spelt_on(threads, signs), self.longest
        scale = 1 / self._chance(threads, nodes, spelt).clamp(min=TINY)
        weights, spelt = (
            (threads.weights * scale[:, None, None]).masked_fill_(nodes == _DEAD, 0.0),
            spelt * scale[:, None],
        )
        ended = spelt * pick(self.chain[:, -1], signs)[:, None]
        ended[:, longest - 1 :] = spelt[:, longest - 1 :]
        ended += (weights * pick(self.stops, nodes)).sum(2)
        unused = (0, longest - ended.shape[1])
        words = nn.functional.pad(pick(self.words, nodes[..., -1]), unused, value=UNKNOWN)
        fresh = self._after(words, nn.functional.pad(ended, unused), signs)
        return fresh._replace(
            nodes=torch.cat([fresh.nodes, nodes[:, : longest - 1]], 1),
            weights=torch.cat([fresh.weights, weights[:, : longest - 1]], 1),
            spelt=torch.cat([fresh.spelt, spelt[:, : longest - 1]], 1),
        )

    def predict(self, threads: Threads) -> Tensor:
        """As `Model.predict`."""
        signs = threads.spelt[:, :1] * self.chain[-1, :-1]
        signs += threads.spelt[:, 1:].sum(1, keepdim=True) * self.chain.index_select(0, threads.last)[:, :-1]
        for nodes, weights in zip(threads.nodes.flatten(1).T, threads.weights.flatten(1).T, strict=True):
            signs += weights[:, None] * pick(self.masses, self.targets.index_select(0, nodes).long())
        return torch.cat([signs, threads.end[:, None]], 1).log()

    def weigh(self, threads: Threads, symbols: Tensor) -> Tensor:
        """One symbol's log probability for each row."""
        signs = symbols.clamp(max=len(self.chain) - 2)
        chance = self._chance(threads, self._moved(threads.nodes, signs), self._spelt_on(threads, signs))
        return torch.where(signs == symbols, chance, threads.end).log()
