"""The steps of fitting one program to one corpus."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pyro
import torch
from torch import Tensor

from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions import Backoff
from indus_prob.families.program.binding import BoundProgram
from indus_prob.families.program.checks import agree, check_deterministic, check_draw, check_returned
from indus_prob.families.program.inference import Inferred, infer
from indus_prob.families.program.isolation import UserState, isolated
from indus_prob.families.program.keeping import Kept, keep, most_kept
from indus_prob.families.program.networks import evaluation_mode
from indus_prob.families.program.observations import Observations, Row
from indus_prob.families.program.settings import Settings
from indus_prob.models.groups import Grouping
from indus_prob.models.training import seeded


class Fitting:
    """A function with all that it needs to be fitted."""

    def __init__(
        self,
        function: Callable[..., Any],
        keywords: Mapping[str, Any],
        guide: Any,
        settings: Settings,
        corpus: Corpus,
        grouping: Grouping | None,
        batch_size: int | None,
        device: torch.device,
    ) -> None:
        self.program = BoundProgram(function, keywords, Observations(corpus, grouping, batch_size, settings.seed))
        self.guide = guide
        self.settings = settings
        self.device = device
        self._reached = [function, *keywords.values(), *([guide] if callable(guide) else [])]

    def run(self) -> tuple[Inferred, Kept, list[str]]:
        """Check the program, find its posterior, and keep its draws. Return notes for the user too."""
        program, settings = self.program, self.settings
        with isolated(self._reached, self.device) as state:
            with self._fresh_run(state, settings.seed):
                has_own_guide = settings.inference == "svi" and callable(self.guide)
                row, first = check_draw(program, allows_discrete=has_own_guide)
                if isinstance(row[0], Backoff) and program.observations.is_batched:
                    raise program.refusal("returns a Backoff, which scores all texts at once. Leave out batch_size.")
                notes = check_deterministic(program, first)
                draws = {"map": 1, "svi": settings.draws, "nuts": settings.chains * settings.draws}[settings.inference]
                wanted = min(draws, settings.kept)
                count = most_kept(program, row, wanted)
            before = self._probe(state)

            with self._fresh_run(state, settings.seed), program.blaming():
                inferred = infer(program, settings, self.guide, first)
                kept = keep(program, inferred.chains, count, program.function.__name__)
            state.keep_changes()

            if not agree(before, self._probe(state)):
                raise program.refusal(
                    "keeps something from one fit to the next that cannot be put back, so a fold could learn from its "
                    "own test texts. Make its networks and counters inside it, or hold them in plain variables."
                )
        if len(kept.numbers) == count < wanted:
            notes.append(f"The model is made of {count} of the draws, since more would not fit in it.")
        return inferred, kept, [*kept.notes, *notes]

    @torch.no_grad()
    def prior_draw(self, seed: int) -> Row:
        """Return the distributions of one draw from the prior."""
        with isolated(self._reached, self.device) as state, self._fresh_run(state, seed), evaluation_mode():
            return check_returned(self.program, self.program.run()[0])

    @torch.no_grad()
    def _probe(self, state: UserState) -> Tensor:
        """Score some texts under a fixed draw from the prior, which must be the same before and after a fit."""
        with self._fresh_run(state, seed=0):
            return self.program.observations.first_batch(self.program.row_of(self.program.run()[0]))

    @contextmanager
    def _fresh_run(self, state: UserState, seed: int) -> Iterator[None]:
        """Start from the user's state, with a parameter store, seeds and handlers of our own, on the model's device."""
        state.start_afresh()
        with (
            pyro.get_param_store().scope(),
            pyro.poutine.block(),
            seeded(seed, self.device),
            _seeded_globals(seed),
            nullcontext() if self.device.type == "cpu" else self.device,
        ):
            yield


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python and NumPy inside the block, since a user's function may draw from them."""
    of_python, of_numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002
