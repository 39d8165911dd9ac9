"""Hidden Markov models: the forward algorithm, filtering and sampling."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, RowSampler
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.engine import TINY, Engine
from indus_prob.inference.latent.forward import PackedSlots, draw_rows, forward
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice


class HmmEngine(Engine):
    """`transitions` is `[components, states + 1, states + 1]`, and `emissions` is `[components, states, signs]`.

    The last row of `transitions` is the start of a text, and the last column is its end.
    """

    def __init__(self, transitions: Tensor, emissions: Tensor) -> None:
        super().__init__(transitions, emissions.shape[2])
        self.transitions = transitions
        self.emissions = emissions

    def plan(self, slots: Slots) -> PackedSlots:
        return PackedSlots.of(slots, self.device)

    def cells(self, written: Ints, lost: Ints) -> Ints:
        return self.transitions.shape[1] * (4 * written + 8 * lost + 4)

    def log_probs(self, plan: PackedSlots, slot_weights: Tensor) -> Tensor:
        return self.forward(plan, self.evidence(slot_weights).index_select(1, plan.labels))

    def evidence(self, slot_weights: Tensor) -> Tensor:
        """Return the likelihood of each label of `Slots` in each state, `[components, labels, states + 1]`.

        evidence[s] = Σ over signs x of slot_weights[x] · emissions[s, x]
        """
        of_signs = self._symbol_probs[:, :-1]
        return torch.cat([of_signs, slot_weights @ of_signs], 1)

    def forward(
        self, plan: PackedSlots, evidence: Tensor, emit: Callable[[Tensor, Tensor], Tensor] = torch.mul
    ) -> Tensor:
        """Run the forward algorithm on each packed slot's evidence, `[components, slots, states + 1]`.

        `alpha` is the weight of each state coming next, and then of the end. `emit` takes the first product in

            alpha'[t] = Σ over states s of alpha[s] · evidence[s] · transitions[s, t]
        """
        return forward(
            self.transitions[:, -1:].expand(-1, len(plan.order), -1),
            plan,
            evidence.split(plan.counts, 1)[: len(plan.counts)],  # with no step, `split` still gives one piece
            step=lambda alpha, slot_evidence: emit(alpha, slot_evidence) @ self.transitions,
            finish=lambda alpha: alpha[..., -1],
        )

    @cached_property
    def _symbol_probs(self) -> Tensor:
        """The emissions as `[components, signs + 1, states + 1]`, where the last state emits the end alone."""
        table = torch.nn.functional.pad(self.emissions.mT, (0, 1, 0, 1))
        table[:, -1, -1] = 1
        return table

    @cached_property
    def _by_symbol(self) -> Tensor:
        """The emissions as `[signs + 1, components, states + 1]`."""
        return self._symbol_probs.transpose(0, 1).contiguous()

    def draw(self, components: Ints, rng: np.random.Generator, longest: int) -> Lattice:
        size = self.transitions.shape[1]
        draw_state = RowSampler(to_host(self.transitions), rng)
        draw_symbol = RowSampler(to_host(self._symbol_probs.mT), rng)

        def step(states: Ints) -> tuple[Ints, Ints]:
            # States are numbered through all the components.
            states = states // size * size + draw_state(states)
            return draw_symbol(states), states

        return draw_rows(components * size + size - 1, step, self.signs, longest)

    def start(self, weights: Tensor) -> Tensor:
        """The state is the probability of each hidden state coming next, `[rows, components, states + 1]`."""
        return (self.transitions[:, -1] * weights[:, None])[None]

    def advance(self, state: Tensor, signs: Tensor) -> Tensor:
        emitted = state * self._by_symbol.index_select(0, signs)
        state = torch.einsum("nms,mst->nmt", emitted, self.transitions)
        return state / state.sum((1, 2), keepdim=True).clamp(min=TINY)

    def predict(self, state: Tensor) -> Tensor:
        return (state.flatten(1) @ self._by_symbol.flatten(1).T).log()

    def weigh(self, state: Tensor, rows: Tensor, symbols: Tensor) -> Tensor:
        return (state.index_select(0, rows) * self._by_symbol.index_select(0, symbols)).sum((1, 2)).log()
