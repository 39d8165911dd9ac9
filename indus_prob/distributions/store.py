"""Encoded texts, with the plans that engines have made for them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from indus_prob.arrays import Ints, offsets_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.signs import SignList
from indus_prob.errors import InputError
from indus_prob.inference.latent.engine import Engine
from indus_prob.inference.latent.slots import Slots
from indus_prob.inference.lattice import Lattice

T = TypeVar("T")
_PLANS_KEPT = 64


class TextStore:
    """A row for each text. Sampled texts have no corpus, and have signs only if their distribution had them."""

    def __init__(self, lattice: Lattice, corpus: Corpus | None = None, signs: SignList | None = None) -> None:
        self.lattice = lattice
        self.corpus = corpus
        self.signs = signs
        self._plans: dict[Hashable, Any] = {}

    def log_probs(self, engine: Engine, rows: Ints) -> Tensor:
        """Return `[components, rows]`. Inference scores the same rows at every step, so their plan is kept."""

        def make_plan() -> tuple[Any, Slots]:
            slots = Slots.of(self.lattice.select(rows))
            return engine.plan(slots), slots

        plan, slots = self.plan((engine.plan_key, rows.tobytes()), make_plan)
        return engine.log_probs(plan, engine.slot_weights(slots))

    def plan(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the plan that is kept under a key, and make it if there is none."""
        key = (key, torch.is_inference_mode_enabled())  # whose tensors cannot enter a gradient
        if key not in self._plans:
            if len(self._plans) == _PLANS_KEPT:
                del self._plans[next(iter(self._plans))]
            self._plans[key] = make()
        return cast(T, self._plans[key])

    def content(self, row: int) -> tuple[Hashable, ...]:
        """Return a text's sign ids and kinds of gap, which mean the same in any store with the same signs."""
        codes = self.lattice.codes[self.lattice.offsets[row] : self.lattice.offsets[row + 1]]
        return tuple(code if code >= 0 else self.lattice.kinds[~code] for code in codes.tolist())

    @classmethod
    def concatenate(cls, stores: Sequence["TextStore"]) -> "TextStore":
        """Join stores of intact texts, one after another."""
        signs = common_signs(stores)
        lattices = [store.lattice for store in stores]
        if any(len(lattice.gaps) for lattice in lattices):
            raise InputError("Only intact texts can be joined. Join the corpora before `Texts.of`.")
        codes = np.concatenate([lattice.codes for lattice in lattices])
        offsets = offsets_of(np.concatenate([lattice.lengths for lattice in lattices]))
        return cls(Lattice(codes, offsets, lattices[0].boundary), signs=signs)


def common_signs(stores: Sequence[TextStore]) -> SignList | None:
    """Return the sign list of these stores, if any has one, and refuse stores whose ids mean different signs."""
    lists = [store.signs for store in stores if store.signs is not None]
    if len({store.lattice.boundary for store in stores}) > 1 or any(signs != lists[0] for signs in lists):
        raise InputError("Only texts in one sign list can be joined or compared. Give `Texts.of` the same `signs`.")
    return lists[0] if lists else None
