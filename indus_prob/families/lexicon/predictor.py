"""The next sign's probability under a bigram of words, with every segmentation of the signs so far summed out.

This is the forward algorithm, a sign at a time. The word being read comes from its context's bigram masses, from the
unigram masses, or from the spelling model. The first two are laid out as tries, in which a node's mass is that of all
the words below it, so the probability of a word's first few signs is one look-up.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Floats, Ints
from indus_prob.errors import InputError
from indus_prob.families.lexicon.bigram import WordBigram
from indus_prob.families.lexicon.words import EDGE, UNKNOWN
from indus_prob.inference.devices import pick
from indus_prob.inference.latent.engine import TINY
from indus_prob.limits import MAX_TABLE_CELLS

_DEAD = 0
"""The node of signs that begin no word of a trie. The root of context `w` is the node `w + 1`."""
_UNIGRAM_ROOT = UNKNOWN + 1
"""`UNKNOWN` has no bigram masses, so its root is free for the unigram's trie."""


class Hypotheses(NamedTuple):
    """What the word being read may be, given each row's signs so far. Its age is the number of its signs read."""

    nodes: Tensor
    """`[rows, ages, longest + 1]`: a node in the trie of each length of context, and last one in the unigram's."""
    weights: Tensor
    """The same shape as `nodes`. A weight times its node's mass is the probability of that hypothesis."""
    new_word_weights: Tensor
    """`[rows, ages]`: the weight of a word from the spelling model, before its next sign or its end."""
    last_signs: Tensor
    """`[rows]`: the sign just read."""
    end_probabilities: Tensor
    """`[rows]`: the probability that the text ends here."""


class _WordTries(NamedTuple):
    """A trie for each context's bigram masses, and one for the unigram masses, with one numbering of nodes."""

    child_nodes: Ints
    """`[nodes, signs]`."""
    prefix_masses: Floats
    """`[nodes]`: the mass of all the words that begin with the node's signs."""
    word_masses: Floats
    """`[nodes]`: the mass of the word that has just those signs."""
    node_words: Ints
    """`[nodes]`: that word's number, or `UNKNOWN`."""

    @classmethod
    def of(cls, model: WordBigram) -> "_WordTries":
        signs = len(model.spelling_model) - 1
        entries = [(_UNIGRAM_ROOT, word, mass) for word, mass in enumerate(model.unigram_masses.tolist())]
        entries += [(context + 1, word, mass) for context, word, mass in model.bigrams()]
        spellings = [model.spelling(word) for word in range(model.size)]
        first_inner_node = 1 + model.size
        most_nodes = first_inner_node + sum(len(spellings[word]) for _, word, _ in entries)

        arcs: dict[tuple[int, int], int] = {}
        prefix_masses = np.zeros(most_nodes)
        word_masses = np.zeros(most_nodes)
        node_words = np.full(most_nodes, UNKNOWN)
        for node, word, mass in entries:
            for sign in spellings[word]:
                node = arcs.setdefault((node, sign), first_inner_node + len(arcs))
                prefix_masses[node] += mass
            if spellings[word]:
                word_masses[node] = mass
                node_words[node] = word

        nodes = first_inner_node + len(arcs)
        if nodes * signs > MAX_TABLE_CELLS:
            raise InputError(
                f"A lexicon of {model.size:,} words over {signs:,} signs is too large. Train on fewer texts."
            )
        child_nodes = np.full((nodes, signs), _DEAD, np.int32)
        parents, arc_signs = np.array(list(arcs), np.int64).reshape(-1, 2).T
        child_nodes[parents, arc_signs] = list(arcs.values())
        return cls(child_nodes, prefix_masses[:nodes], word_masses[:nodes], node_words[:nodes])


class SignPredictor(nn.Module):
    """The `start`, `advance`, `predict` and `weigh` of a lexicon. Its buffers are derived, and so are not stored."""

    child_nodes: Tensor
    prefix_masses: Tensor
    word_masses: Tensor
    node_words: Tensor
    roots: Tensor
    """`[words]`, by context, as are `backoff_weights` and `end_probabilities`."""
    backoff_weights: Tensor
    end_probabilities: Tensor
    spelling_model: Tensor
    """Its row for the start of a word includes the probability that the unigram spells a word at all."""

    def __init__(self, model: WordBigram, longest: int) -> None:
        super().__init__()
        self.longest = longest
        tries = _WordTries.of(model)
        roots = np.arange(model.size) + 1
        roots[UNKNOWN] = _DEAD
        backoff_weights = model.backoff_weights()
        spelling_model = model.spelling_model.copy()
        spelling_model[-1] *= model.new_word_mass()

        contexts, words = model.pairs
        bigram_ends = np.zeros(model.size)
        bigram_ends[contexts[words == EDGE]] = model.bigram_masses[words == EDGE]
        unigram_end = model.unigram_masses[EDGE] + spelling_model[-1, -1]
        arrays = {
            **tries._asdict(),
            "roots": roots,
            "backoff_weights": backoff_weights,
            "end_probabilities": bigram_ends + backoff_weights * unigram_end,
            "spelling_model": spelling_model,
        }
        for name, array in arrays.items():
            self.register_buffer(name, as_buffer(array), persistent=False)

    def start(self) -> Hypotheses:
        """Return the one row of hypotheses before a text's first sign."""
        is_first = torch.arange(self.longest, device=self.roots.device)[None] == 0
        edges = torch.full_like(is_first, EDGE, dtype=torch.int64)
        return self._begin_word(edges, is_first.float(), edges[:, 0])

    def advance(self, hypotheses: Hypotheses, signs: Tensor) -> Hypotheses:
        """Extend every hypothesis by its row's sign, and begin new ones wherever a word may end with that sign."""
        longest = self.longest
        nodes, new_word_weights, probabilities = self._read(hypotheses, signs)
        scale = 1 / probabilities.clamp(min=TINY)
        weights = (hypotheses.weights * scale[:, None, None]).masked_fill_(nodes == _DEAD, 0.0)
        new_word_weights = new_word_weights * scale[:, None]

        # The probability that a word of each length ends here. A new one of the greatest length must.
        ended = new_word_weights * pick(self.spelling_model[:, -1], signs)[:, None]
        ended[:, longest - 1 :] = new_word_weights[:, longest - 1 :]
        ended += (weights * pick(self.word_masses, nodes)).sum(2)
        ended_words = pick(self.node_words, nodes[..., -1])
        padding = (0, longest - ended.shape[1])  # near the start of a text there is no room for long words
        begun = self._begin_word(
            nn.functional.pad(ended_words, padding, value=UNKNOWN), nn.functional.pad(ended, padding), signs
        )
        return begun._replace(
            nodes=torch.cat([begun.nodes, nodes[:, : longest - 1]], 1),
            weights=torch.cat([begun.weights, weights[:, : longest - 1]], 1),
            new_word_weights=torch.cat([begun.new_word_weights, new_word_weights[:, : longest - 1]], 1),
        )

    def predict(self, hypotheses: Hypotheses) -> Tensor:
        """Return the log probability of each sign, and then of the end, `[rows, signs + 1]`."""
        unbegun = hypotheses.new_word_weights[:, :1]
        begun = hypotheses.new_word_weights[:, 1:].sum(1, keepdim=True)
        probabilities = unbegun * self.spelling_model[-1, :-1]
        probabilities += begun * self.spelling_model.index_select(0, hypotheses.last_signs)[:, :-1]
        for nodes, weights in zip(hypotheses.nodes.flatten(1).T, hypotheses.weights.flatten(1).T, strict=True):
            children = self.child_nodes.index_select(0, nodes).long()
            probabilities += weights[:, None] * pick(self.prefix_masses, children)
        return torch.cat([probabilities, hypotheses.end_probabilities[:, None]], 1).log()

    def weigh(self, hypotheses: Hypotheses, symbols: Tensor) -> Tensor:
        """Return the log probability of one symbol for each row."""
        signs = symbols.clamp(max=len(self.spelling_model) - 2)
        _, _, probabilities = self._read(hypotheses, signs)
        return torch.where(signs == symbols, probabilities, hypotheses.end_probabilities).log()

    def _begin_word(self, contexts: Tensor, weights: Tensor, last_signs: Tensor) -> Hypotheses:
        """Return the hypotheses of age 0, after `contexts` have ended with these weights, both `[rows, longest]`."""
        backed_off = (weights * pick(self.backoff_weights, contexts)).sum(1, keepdim=True)
        unigram_roots = torch.full_like(contexts[:, :1], _UNIGRAM_ROOT)
        return Hypotheses(
            nodes=torch.cat([pick(self.roots, contexts), unigram_roots], 1)[:, None],
            weights=torch.cat([weights, backed_off], 1)[:, None],
            new_word_weights=backed_off,
            last_signs=last_signs,
            end_probabilities=(weights * pick(self.end_probabilities, contexts)).sum(1),
        )

    def _read(self, hypotheses: Hypotheses, signs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `nodes` and `new_word_weights` after each row's sign, and that sign's probability."""
        arcs = signs[:, None, None].add(hypotheses.nodes, alpha=self.child_nodes.shape[1])
        nodes = pick(self.child_nodes, arcs).long()

        as_first_sign = pick(self.spelling_model[-1], signs)
        as_later_sign = pick(self.spelling_model, hypotheses.last_signs * len(self.spelling_model) + signs)
        unbegun = hypotheses.new_word_weights[:, :1] * as_first_sign[:, None]
        begun = hypotheses.new_word_weights[:, 1:] * as_later_sign[:, None]
        new_word_weights = torch.cat([unbegun, begun], 1)

        in_tries = (hypotheses.weights * pick(self.prefix_masses, nodes)).sum((1, 2))
        return nodes, new_word_weights, in_tries + new_word_weights.sum(1)


def as_buffer(array: np.ndarray) -> Tensor:
    """Convert an array to a tensor, in single precision if it holds floats, since some devices have no other."""
    tensor = torch.from_numpy(np.ascontiguousarray(array))
    return tensor.float() if tensor.is_floating_point() else tensor
