"""Models that average chains, HMMs or grammars: the restarts of EM, or the draws of a posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Floats, Ints, offsets_of
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Average, TextDistribution
from indus_prob.distributions.tables import TABLE_NAMES, engine_for, from_tables
from indus_prob.inference.devices import in_runs, to_host
from indus_prob.inference.latent.engine import Engine, averaged, totals_and_marginals
from indus_prob.inference.lattice import EXACT, NO_SIGN, SEARCHED, GapKind, Lattice, Posterior
from indus_prob.inference.ranking import best
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_TEXT_SIGNS
from indus_prob.models.base import Model


class Averaged(Model):
    """A text comes from one member, picked by `shares`.

    Totals and gaps' posteriors are exact. The likeliest whole reading is NP-hard to find, and is searched for.
    """

    shares: Tensor

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__(signs, options)
        self.register_buffer("shares", torch.zeros(0))

    @property
    def tables(self) -> dict[str, Tensor]:
        """The members' parameters, as in `TextDistribution.tables`. Each is a buffer of its own name."""
        return {name: table for name, table in self._buffers.items() if name in TABLE_NAMES and table is not None}

    def adopt(self, tables: Mapping[str, Tensor], shares: Tensor | None = None) -> None:
        """Become the average of these members, by default with equal shares."""
        for name in self.tables:
            del self._buffers[name]
        for name, table in tables.items():
            self._buffers[name] = table.detach().to(self.device)
        count = len(next(iter(tables.values())))
        self.shares = (torch.full((count,), 1 / count) if shares is None else shares).to(self.device)
        self._guides.clear()

    @property
    def engine(self) -> Engine:
        """That of all the members."""
        return engine_for(self.tables)

    def distribution(self) -> TextDistribution:
        if len(self.shares) == 1:
            return from_tables(self.tables, self.signs, member=0)
        return Average(from_tables(self.tables, self.signs), self.shares)

    def start(self) -> State:
        return self.engine.start(self.shares)

    def advance(self, state: State, signs: Tensor) -> State:
        return self.engine.advance(state, signs)

    def predict(self, state: State) -> Tensor:
        return self.engine.predict(state)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self.engine.weigh(state, rows, symbols)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        """One that passes the limit on length is left out."""
        engine = self.engine
        drawn = engine.draw(engine.pick_members(self.shares, count, rng), rng, MAX_TEXT_SIGNS)
        return drawn.select(np.flatnonzero(drawn.lengths < MAX_TEXT_SIGNS))

    def score_intact(self, lattice: Lattice) -> Floats:
        engine = self.engine

        def work(texts: slice) -> Floats:
            return to_host(averaged(engine.score(lattice.part(texts.start, texts.stop)), self.shares))

        return np.concatenate([np.zeros(0), *in_runs(engine.costs(lattice), self.budget, work)])

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        result = Posterior.blank(lattice, top, candidates)
        if not top and not candidates:
            result.log_prob[:] = self.score_intact(lattice)
            return result
        marginals = self._marginals(lattice, max(top, candidates))
        result.log_prob[:], result.reached[:] = marginals.log_prob, marginals.reached
        result.candidates[:] = marginals.candidates[:, :candidates]
        result.candidate_probs[:] = marginals.candidate_probs[:, :candidates]
        result.derive_stopped(lattice)
        if candidates:
            self._last_signs(lattice, result)
        if top:
            slots, possible = np.diff(lattice.text_slots), result.log_prob > -np.inf
            result.reading_log_probs[possible & (slots == 0), 0] = 0
            _read_single_slots(lattice, np.flatnonzero(possible & (slots == 1)), marginals, result)
            self._search(lattice, np.flatnonzero(possible & (slots > 1)), result)
        return result

    def _marginals(self, lattice: Lattice, candidates: int) -> Posterior:
        result = Posterior.blank(lattice, 0, candidates)
        with torch.inference_mode(False):
            engine = self.engine

        def work(texts: slice) -> None:
            totals, signs = totals_and_marginals(engine, self.shares, lattice.part(texts.start, texts.stop))
            slots = slice(lattice.text_slots[texts.start], lattice.text_slots[texts.stop])
            probabilities, likeliest = best(signs, candidates)
            result.log_prob[texts], result.reached[slots] = to_host(totals), to_host(signs.sum(1))
            result.candidates[slots], result.candidate_probs[slots] = (
                to_host(likeliest),
                to_host(probabilities.clamp(0, 1)),
            )

        in_runs(engine.costs(lattice), self.budget, work)
        return result

    def _last_signs(self, lattice: Lattice, result: Posterior) -> None:
        """A broken start that holds a sign is a shorter gap and then one lost sign, whose posterior is wanted."""
        texts = lattice.gap_texts[lattice.broken_starts()]
        texts = texts[result.log_prob[texts] > -np.inf]
        if not len(texts):
            return
        split, slots = _with_last_apart(lattice.select(texts))
        found = self._marginals(split, result.candidates.shape[1])
        result.last_candidates[texts] = found.candidates[slots]
        chances = np.exp(found.log_prob - result.log_prob[texts]).clip(max=1)
        result.last_probs[texts] = found.candidate_probs[slots] * chances[:, None]

    def _search(self, lattice: Lattice, texts: np.ndarray, result: Posterior) -> None:
        if not len(texts):
            return
        found = super().infer(lattice.select(texts), result.fills.shape[1], 0)
        scores = (found.reading_log_probs + (found.log_prob - result.log_prob[texts])[:, None]).clip(max=0)
        result.reading_log_probs[texts], result.fills[lattice.slots_of(texts)] = scores, found.fills
        # The list is proved if all that it leaves out could not make one reading as likely as its last.
        proved = (found.approximate == EXACT) | (1 - np.exp(scores).sum(1) < np.exp(scores[:, -1]))
        result.approximate[texts] = np.where(proved, EXACT, SEARCHED)

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        self.adopt({name: state_dict[prefix + name] for name in TABLE_NAMES if prefix + name in state_dict})
        # Format 1 has no shares, since they were equal.
        super()._load_from_state_dict({f"{prefix}shares": self.shares, **state_dict}, prefix, *rest)


def _with_last_apart(lattice: Lattice) -> tuple[Lattice, Ints]:
    """Texts whose first gap has been split, and the slot of each one's lost sign."""
    firsts, count = lattice.offsets[:-1], len(lattice.kinds)
    shorter = [GapKind(max(kind.shortest - 1, 0), max(kind.longest - 1, 1)) for kind in lattice.kinds]
    _, longest = lattice.extents(lattice.codes[firsts])
    codes, divided = lattice.codes.copy(), longest > 1
    codes[firsts] = ~(2 * count)
    codes = np.insert(codes, firsts[divided], lattice.codes[firsts[divided]] - count)
    kinds = [*lattice.kinds, *shorter, GapKind(1, 1)]
    split = Lattice(codes, offsets_of(lattice.lengths + divided), lattice.boundary, kinds)
    return split, split.text_slots[:-1] + longest - 1


def _read_single_slots(lattice: Lattice, texts: np.ndarray, marginals: Posterior, result: Posterior) -> None:
    """The readings of a text with one slot are that slot's likeliest signs, and perhaps no sign."""
    slots, top = lattice.text_slots[texts], result.fills.shape[1]
    shortest, _ = lattice.extents(lattice.codes[lattice.gaps[lattice.gap_offsets[texts]]])
    empty = np.where(shortest == 0, 1 - marginals.reached[slots], 0).clip(0)
    shares = np.column_stack([marginals.candidate_probs[slots], empty])
    fills = np.column_stack([marginals.candidates[slots], np.full(len(slots), NO_SIGN)])
    order = np.argsort(-shares, axis=1, kind="stable")[:, :top]
    result.fills[slots] = np.take_along_axis(fills, order, 1)
    with np.errstate(divide="ignore"):
        result.reading_log_probs[texts] = np.log(np.take_along_axis(shares, order, 1))
