"""A row of fitted models, one for each group. A text with no group comes from their mixture, by the groups' shares."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import logsumexp
from torch import Tensor, nn

from indus_prob.arrays import Bools, Floats, Ints, batches, partition, spans
from indus_prob.inference.lattice import EXACT, SAMPLED, SEARCHED, Lattice, Posterior
from indus_prob.inference.search.rescoring import add_candidates, likeliest
from indus_prob.inference.search.stepping import State
from indus_prob.inference.semiring import finite_or_zero
from indus_prob.models.base import Model
from indus_prob.models.groups import NO_GROUP, groups_in

_DEPTHS = (32, 512)
"""How many fillings each group proposes for a text with no group, at first and if that proves nothing."""
_CELL_BYTES = 64


class ModelsByGroup(Model):
    """Sends each text to its group's model, by the lattice's covariate `group`."""

    shares: Tensor

    def __init__(self, parts: Sequence[Model], shares: Floats) -> None:
        super().__init__(parts[0].signs, self.Options())
        self.parts: Any = nn.ModuleList(parts)
        self._shares = shares
        self.register_buffer("shares", torch.from_numpy(shares).float(), persistent=False)

    def _budgeted_parts(self) -> list[Model]:
        for part in self.parts:
            part.memory_budget = self.memory_budget
        return list(self.parts)

    # Stepping knows no group. A state is the log posterior over the groups, and each one's own state.

    def start(self) -> State:
        return self.shares.log()[None], tuple(part.start() for part in self.parts)

    def advance(self, state: State, signs: Tensor) -> State:
        log_joint = self._log_joint(state, torch.arange(len(signs), device=self.device), signs)
        log_posterior = log_joint - finite_or_zero(log_joint.logsumexp(1, keepdim=True))
        return log_posterior, tuple(part.advance(of_part, signs) for part, of_part in self._with_states(state))

    def predict(self, state: State) -> Tensor:
        predictions = torch.stack([part.predict(of_part) for part, of_part in self._with_states(state)], 1)
        return (predictions + state[0][..., None]).logsumexp(1)

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        return self._log_joint(state, rows, symbols).logsumexp(1)

    def _log_joint(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        scores = [part.weigh(of_part, rows, symbols) for part, of_part in self._with_states(state)]
        return state[0].index_select(0, rows) + torch.stack(scores, 1)

    def _with_states(self, state: State) -> list[tuple[Model, State]]:
        return list(zip(self.parts, state[1], strict=True))

    # Whole texts are sorted by group once, and each group is a batch.

    def score_intact(self, lattice: Lattice) -> Floats:
        parts, log_probs = self._budgeted_parts(), np.zeros(len(lattice))
        for group, texts, batch in split_by_group(lattice):
            log_probs[texts] = self._mixed_scores(batch) if group == NO_GROUP else parts[group].score_intact(batch)
        return log_probs

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return self._by_group(
            lattice,
            Posterior.blank(lattice, top, candidates),
            lambda part, batch: part.infer(batch, top, candidates),
            lambda batch: self._infer_mixture(batch, top, candidates),
        )

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        return self._by_group(
            lattice,
            Posterior.blank(lattice, draws, 0),
            lambda part, batch: part.draw_readings(batch, draws, rng),
            lambda batch: self._draw_from_mixture(batch, draws, rng),
        )

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        counts = rng.multinomial(count, self._shares).tolist()
        parts = zip(self._budgeted_parts(), counts, strict=True)
        drawn = Lattice.joined([part.draw_texts(wanted, rng) for part, wanted in parts if wanted])
        return drawn.select(rng.permutation(len(drawn)))

    def _by_group(
        self,
        lattice: Lattice,
        result: Posterior,
        in_group: Callable[[Model, Lattice], Posterior],
        in_mixture: Callable[[Lattice], Posterior],
    ) -> Posterior:
        parts = self._budgeted_parts()
        for group, texts, batch in split_by_group(lattice):
            if group != NO_GROUP:
                result.put(lattice, texts, in_group(parts[group], batch))
                continue
            cells = (batch.text_slots + np.arange(len(batch) + 1)) * len(self.signs) * len(parts)
            for first, last in batches(cells, max(self.budget // _CELL_BYTES, 1)):
                result.put(lattice, texts[first:last], in_mixture(batch.part(first, last)))
        return result

    # The mixture of all groups.

    def _mixed_scores(self, lattice: Lattice) -> Floats:
        return self._mix(self._scores_by_group(lattice))

    def _scores_by_group(self, lattice: Lattice) -> Floats:
        """Score intact texts under every group, `[groups, texts]`."""
        distinct, places = lattice.distinct()
        return np.stack([part.score_intact(distinct) for part in self.parts])[:, places]

    def _mix(self, log_probs: Floats) -> Floats:
        return np.asarray(logsumexp(log_probs + np.log(self._shares)[:, None], 0))

    def _totals(self, lattice: Lattice, posteriors: Sequence[Posterior], readings: int, candidates: int) -> Posterior:
        result = Posterior.blank(lattice, readings, candidates)
        result.log_prob[:] = self._mix(np.stack([posterior.log_prob for posterior in posteriors]))
        for posterior, weights in zip(posteriors, self._group_weights(posteriors, result), strict=True):
            result.approximate[posterior.approximate == SAMPLED] = SAMPLED
            result.noise[:] += weights * posterior.noise
        return result

    def _group_weights(self, posteriors: Sequence[Posterior], mixed: Posterior) -> Floats:
        """Return each text's posterior over the groups, `[groups, texts]`, which is 0 for an impossible text."""
        log_probs = np.stack([posterior.log_prob for posterior in posteriors])
        return self._shares[:, None] * np.exp(log_probs - np.nan_to_num(mixed.log_prob, neginf=0.0))

    def _infer_mixture(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Marginals are the groups' own, weighted. The best readings are among the groups' best, scored again."""
        depth = max(_DEPTHS[0], 2 * top) if top else 0
        posteriors = [part.infer(lattice, depth, len(self.signs) if candidates else 0) for part in self.parts]
        result = self._totals(lattice, posteriors, top, candidates)
        if candidates:
            _mix_marginals(lattice, posteriors, self._group_weights(posteriors, result), result)
        if not top:
            return result
        unproved = np.flatnonzero(~self._rank_readings(lattice, posteriors, result))
        if len(unproved):
            hard, part_result = lattice.select(unproved), result.select(lattice, unproved)
            deeper = [part.infer(hard, max(_DEPTHS[1], 2 * depth), 0) for part in self.parts]
            is_proved = self._rank_readings(hard, deeper, part_result)
            part_result.approximate[~is_proved & (part_result.approximate == EXACT)] = SEARCHED
            result.put(lattice, unproved, part_result)
        return result

    def _rank_readings(self, lattice: Lattice, posteriors: Sequence[Posterior], result: Posterior) -> Bools:
        """Write the best of the groups' fillings into `result`, and return for which texts none can be missing."""
        log_probs, fills = self._rescore(lattice, posteriors, result)
        log_probs[_repeated_fillings(lattice, fills)] = -np.inf
        best = np.argsort(-log_probs, axis=1, kind="stable")[:, : result.fills.shape[1]]
        _record_readings(lattice, log_probs, fills, best, result)

        # A filling that no group has listed is at most as likely as the last of each exact list.
        lasts = np.exp([posterior.reading_log_probs[:, -1] for posterior in posteriors])
        unlisted = 1 - np.exp([posterior.reading_log_probs for posterior in posteriors]).sum(2)
        is_exact = np.array([posterior.approximate == EXACT for posterior in posteriors])
        bound = (self._group_weights(posteriors, result) * np.where(is_exact, lasts, unlisted)).sum(0)
        return bound <= np.exp(result.reading_log_probs[:, -1])

    def _draw_from_mixture(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """Let every group draw, and take each draw from a group that is drawn by its posterior."""
        posteriors = [part.draw_readings(lattice, draws, rng) for part in self.parts]
        result = self._totals(lattice, posteriors, draws, 0)
        cumulative = self._group_weights(posteriors, result).cumsum(0)
        points = rng.random((len(lattice), draws)) * cumulative[-1, :, None]
        groups = (cumulative[:-1, :, None] <= points).sum(0)
        _record_readings(
            lattice, *self._rescore(lattice, posteriors, result), groups * draws + np.arange(draws), result
        )
        return result

    def _rescore(self, lattice: Lattice, posteriors: Sequence[Posterior], mixed: Posterior) -> tuple[Floats, Ints]:
        """Pool the groups' fillings, and return their log probabilities under the mixture, and their signs."""
        fills = np.concatenate([posterior.fills for posterior in posteriors], 1)
        log_joints = np.concatenate([one.reading_log_probs + one.log_prob[:, None] for one in posteriors], 1)
        texts, columns = np.nonzero(log_joints > -np.inf)
        if len(texts):
            scores = self._scores_by_group(lattice.spelt(fills, texts, columns))
            proposers = columns // posteriors[0].fills.shape[1]
            # What the gaps' own weights add to a filling is the same under every group.
            gap_weights = log_joints[texts, columns] - scores[proposers, np.arange(len(texts))]
            log_joints[texts, columns] = (self._mix(scores) + gap_weights - mixed.log_prob[texts]).clip(max=0)
        return log_joints, fills


def split_by_group(lattice: Lattice) -> list[tuple[int, Ints, Lattice]]:
    """Return each group that has texts, with their numbers and the texts themselves."""
    groups = groups_in(lattice)
    return [(int(groups[texts[0]]), texts, lattice.select(texts).without_covariates()) for texts in partition(groups)]


def _mix_marginals(lattice: Lattice, posteriors: Sequence[Posterior], weights: Floats, result: Posterior) -> None:
    by_slot = np.zeros((len(result.reached), lattice.boundary))
    last_signs = np.zeros((len(lattice), lattice.boundary))
    for posterior, of_texts in zip(posteriors, weights, strict=True):
        of_slots = np.repeat(of_texts, np.diff(lattice.text_slots))
        result.reached[:] += of_slots * posterior.reached
        add_candidates(by_slot, posterior.candidates, of_slots[:, None] * posterior.candidate_probs)
        add_candidates(last_signs, posterior.last_candidates, of_texts[:, None] * posterior.last_probs)
    result.derive_stopped(lattice)
    result.candidates[:], result.candidate_probs[:] = likeliest(by_slot, result.candidates.shape[1])
    result.last_candidates[:], result.last_probs[:] = likeliest(last_signs, result.candidates.shape[1])


def _repeated_fillings(lattice: Lattice, fills: Ints) -> Bools:
    """Mark the columns of `fills` that repeat an earlier one of their text, as `[texts, columns]`."""
    slot_counts = np.diff(lattice.text_slots)
    places = spans(np.zeros_like(slot_counts), slot_counts)
    factors = np.random.Generator(np.random.PCG64(0)).integers(2**64, size=slot_counts.max() + 1, dtype=np.uint64)
    running_sums = np.pad(((fills + 2).astype(np.uint64) * factors[places, None]).cumsum(0), ((1, 0), (0, 0)))
    hashes = np.diff(running_sums[lattice.text_slots], axis=0)
    order = np.argsort(hashes, axis=1, kind="stable")
    is_repeated = np.zeros(hashes.shape, bool)
    np.put_along_axis(is_repeated, order[:, 1:], np.diff(np.take_along_axis(hashes, order, 1), axis=1) == 0, 1)
    return is_repeated


def _record_readings(lattice: Lattice, log_probs: Floats, fills: Ints, columns: Ints, result: Posterior) -> None:
    result.reading_log_probs[:] = np.take_along_axis(log_probs, columns, 1)
    result.fills[:] = np.take_along_axis(fills, np.repeat(columns, np.diff(lattice.text_slots), 0), 1)
