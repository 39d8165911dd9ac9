"""The one contract that every model keeps."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Floats, Ints, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import UNKNOWN, SignList
from indus_prob.encoding import TextsLike, as_corpus, encode
from indus_prob.errors import CorpusWarning, InputError, WeightWarning, check_whole
from indus_prob.inference.devices import default_budget
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search import stepping
from indus_prob.inference.search.alignments import infer_readings
from indus_prob.inference.search.lone_gaps import LoneGapScorer
from indus_prob.inference.search.proposals import Proposal
from indus_prob.inference.search.rescoring import Rescorer
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_OPEN_GAPS, MAX_READINGS, MAX_SEARCHED_SIGNS, MAX_SEED
from indus_prob.models.calibration import STORED_KEYS, Calibration
from indus_prob.models.fields import count_unseen
from indus_prob.models.groups import NO_GROUP, Grouping, groups_in
from indus_prob.models.imitation import SAMPLED_TEXTS, Imitation
from indus_prob.models.options import with_options_explained
from indus_prob.models.protocols import Conditional, Grouped, grouping_of
from indus_prob.models.readings import WEIGHT
from indus_prob.models.registry import register
from indus_prob.models.results import Restorations
from indus_prob.models.saving import save_model

_TOKEN_BYTES = 512
_ROUNDING = 1e-5
_MOST_REDRAWS = 1000


class Model(nn.Module):
    """A probability distribution over texts, which scores, restores and samples them. `fit` and `load_model` give one.

    To add a family, subclass this as `class Mine(Model, family="mine")`, and write `learn`, `start`, `advance` and
    `predict`. Everything else follows from those. A symbol is a sign's id, or `len(self.signs)` for a text's end.

    Attributes:
        signs: The `SignList` of the model.
        options: The family's options, as they were in training.
        notes: What a user should know of how the model was estimated. A warning begins with `Warning:`.
        provenance: The training corpus, how it was read and cleaned, and the versions of the software.
        memory_budget: The bytes that one chunk of work may take on the device. None takes the device's default.
    """

    family: ClassVar[str]
    seen: Tensor
    """`[signs]`: which signs stood in the training texts."""

    @dataclass(frozen=True)
    class Options:
        """A family's settings, with their defaults. They must be JSON values. A field's docstring is its help."""

    def __init_subclass__(cls, family: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "Options" in vars(cls):
            cls.__doc__ = with_options_explained(cls.__doc__, cls.Options)
        if family is not None:
            cls.family = family
            register(family, cls)

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__()
        self.signs = signs
        self.options = options
        self.notes: list[str] = []
        self.provenance: dict[str, Any] = {}
        self.memory_budget: int | None = None
        self.calibration_record = Calibration()
        self._imitation: Imitation | None = None
        self.register_buffer("seen", torch.ones(len(signs), dtype=torch.bool))

    # The four methods that a family writes.

    def learn(self, corpus: Corpus) -> None:
        """Estimate the model from `corpus`, whose codes are the ids of `self.signs`. A negative code is a gap."""
        raise NotImplementedError

    def start(self) -> State:
        """Return the state before a text's first sign: a tensor, or a tuple of them, with one row."""
        raise NotImplementedError

    def advance(self, state: State, signs: Tensor) -> State:
        """Return what each row of `state` becomes after its sign. `signs` is `[rows]`."""
        raise NotImplementedError

    def predict(self, state: State) -> Tensor:
        """Return the log probability of each symbol coming after `state`, `[rows, len(self.signs) + 1]`."""
        raise NotImplementedError

    # The hooks of inference, which a family may replace with something faster or more exact.

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        """Return what `predict` gives for `state`, in these `rows` and `symbols` only. Replace it if that is faster."""
        return self.predict(state)[rows, symbols]

    def score_intact(self, lattice: Lattice) -> Floats:
        """Return the log probability of each text of a lattice with no gaps."""
        return lattice.text_totals(stepping.score(self, lattice, self.device, self.budget))

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Return each text's total and `top` best fillings, and each slot's `candidates` likeliest signs."""
        return self._rescorer().restore(lattice, top, candidates)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """Draw fillings of each text from its posterior."""
        return self._rescorer().sample(lattice, draws, rng)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        """Draw texts from the model, empty ones included."""
        return stepping.sample(self, count, len(self.signs), rng, self.device, self.budget)

    def _rescorer(self) -> Rescorer:
        """Return the general engine. It steps through a lone gap, unless the family scores texts in its own way."""
        scores_by_steps = type(self).score_intact is Model.score_intact
        lone_gaps = LoneGapScorer(self, len(self.signs), self.device, self.budget) if scores_by_steps else None
        return Rescorer(self.score_intact, self._proposal, self.budget, lone_gaps)

    def _proposal(self) -> Proposal:
        """Return the model that proposes fillings, for a text that has too many to try."""
        if self._imitation is None:
            self._imitation = Imitation(encode(self.sample(SAMPLED_TEXTS), self.signs), self.device, self.budget)
        self._imitation.budget = self.budget
        return self._imitation

    # What users call.

    def log_prob(
        self,
        texts: TextsLike,
        *,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
        loss_prior: float | None = None,
        group: str | None = None,
    ) -> Tensor:
        """Score texts. A damaged text's probability is summed over the ways to fill its gaps.

        With two gaps of unknown length a reading counts once for each way, so the sum is a weight, and may pass 0.

        Args:
            texts: A `Corpus`, one string, or a list of strings or of lists of tokens. An empty string is the text
                with no signs.
            max_gap: The most signs in a lost passage or at a broken edge.
            doubt_weight: The prior probability that a doubtful sign is as written. The other signs share the rest.
            loss_prior: The chance, before the text is seen, that anything is lost at an edge where nothing may be. By
                default every length has the same weight, which is `max_gap / (max_gap + 1)`.
            group: For a model by group, the group of all the texts. By default each has that of its metadata.
                A text with no group, or with a new one, is scored under all groups by their shares, with a warning.

        Returns:
            `[texts]`: log probabilities in nats, with each text's end, on the model's device.

        Example:
            >>> import indus_prob as ip
            >>> ip.load_model().log_prob(["267 99 48 342", "267 99 ? 342"]).round(decimals=2).tolist()
            [-7.63, -5.41]
        """
        _, lattice = self._encode(texts, max_gap, doubt_weight, group, loss_prior)
        _warn_of_no_group(self, lattice)
        log_probs = self._log_probs(lattice) - lattice.log_scales
        above_zero = log_probs > _ROUNDING
        if above_zero.any() and (lattice.open_gaps()[above_zero] > 1).any():
            warnings.warn(f"For a text above 0, {WEIGHT}.", WeightWarning, stacklevel=2)
        dtype = torch.float32 if self.device.type == "mps" else torch.float64
        return torch.from_numpy(log_probs).to(dtype).to(self.device)

    forward = log_prob

    @torch.no_grad()
    def restore(
        self,
        texts: TextsLike,
        top: int = 5,
        *,
        candidates: int | None = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
        loss_prior: float | None = None,
        group: str | None = None,
    ) -> Restorations:
        """Rank the readings of damaged texts, and the signs that may have stood in each gap.

        Args:
            texts: As for `log_prob`. `?` is one lost sign, `...` a lost passage, and `*99` a doubtful sign.
            top: How many readings to give for each text.
            candidates: How many signs to give for each gap. The default is `top`, and 0 saves that work.
            max_gap: The most signs in a lost passage or at a broken edge.
            doubt_weight: The prior probability that a doubtful sign is as written.
            loss_prior: The prior probability of a loss at an edge where nothing may be lost.
            group: For a model by group, the group of all the texts. By default each has that of its metadata.

        Returns:
            A sequence with a `Restoration` for each text.

        Example:
            >>> import indus_prob as ip
            >>> best = ip.load_model().restore("267 99 ? 342")[0].readings[0]
            >>> best.signs, round(best.probability, 3)
            (['267', '99', '48', '342'], 0.108)
        """
        candidates = top if candidates is None else candidates
        check_whole("top (--top)", top, 0, MAX_READINGS)
        check_whole("candidates (--candidates)", candidates, 0)
        corpus, lattice = self._encode(texts, max_gap, doubt_weight, group, loss_prior)
        if group is not None:  # a text's own group is spoken of in its note
            _warn_of_no_group(self, lattice)
        if not top and not len(lattice.gaps):
            scores = Posterior.blank(lattice, 0, 0)._replace(log_prob=self._log_probs(lattice))
            return self._results(corpus, lattice, scores)
        _check_search(lattice, top, ranked=True)
        posterior = infer_readings(lattice, top, min(candidates, len(self.signs)), self.infer)
        return self._results(corpus, lattice, posterior)

    @torch.no_grad()
    def sample_readings(
        self,
        texts: TextsLike,
        count: int = 1,
        *,
        seed: int = 0,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
        loss_prior: float | None = None,
        group: str | None = None,
    ) -> Restorations:
        """Draw readings of damaged texts from their posteriors.

        Args:
            texts: As for `restore`.
            count: How many readings to draw for each text, with replacement.
            seed: The seed of the draws.
            max_gap: The most signs in a lost passage or at a broken edge.
            doubt_weight: The prior probability that a doubtful sign is as written.
            loss_prior: The prior probability of a loss at an edge where nothing may be lost.
            group: For a model by group, the group of all the texts. By default each has that of its metadata.

        Returns:
            As `restore` does, with the draws as readings. Each has the probability of its way of filling the gaps.

        Example:
            >>> import indus_prob as ip
            >>> len(ip.load_model().sample_readings("267 99 ? 342", count=20)[0].readings)
            20
        """
        check_whole("count (--samples)", count, 1, MAX_READINGS)
        corpus, lattice = self._encode(texts, max_gap, doubt_weight, group, loss_prior)
        _check_search(lattice, count, ranked=False)
        return self._results(corpus, lattice, self.draw_readings(lattice, count, generator(seed)))

    @torch.no_grad()
    def sample(self, count: int = 1, seed: int = 0, *, group: str | None = None) -> Corpus:
        """Generate texts. An empty text is drawn again.

        Args:
            count: How many texts to draw.
            seed: The seed of the draws.
            group: For a model by group, the group of all the texts. By default each text's is drawn by the groups'
                shares, and is in the corpus's metadata.

        Returns:
            A `Corpus` that is marked as synthetic.

        Example:
            >>> import indus_prob as ip
            >>> len(ip.load_model().sample(10, seed=1))
            10
        """
        check_whole("count (--count)", count, 0)
        rng = generator(seed)
        grouping = grouping_of(self) if group is None else self._grouping_for(group)
        if grouping is None:
            return self._generated(self._draw_non_empty(lambda missing: self.draw_texts(missing, rng), count))
        if group is None:
            return self._sample_by_group(grouping, rng.choice(len(grouping.names), count, p=grouping.shares), rng)
        return self._sample_by_group(grouping, np.full(count, grouping.known_number(group)), rng)

    def count_unseen(self, texts: TextsLike) -> Ints:
        """Count each text's written signs that were not seen in training.

        Args:
            texts: As for `log_prob`.

        Example:
            >>> import indus_prob as ip
            >>> ip.fit(["a b", "b a"]).count_unseen(["a b", "a z z"]).tolist()
            [0, 2]
        """
        return count_unseen(encode(as_corpus(texts, self.signs), self.signs), self.seen)

    def distribution(self) -> Any:
        """Return the model as a Pyro distribution of `indus_prob.distributions`, if it is of such a kind.

        Example:
            >>> import indus_prob as ip
            >>> ip.fit(["a b", "b a"]).distribution().probs.shape  # a, b, the unknown sign, and a text's edge
            torch.Size([4, 4])
        """
        raise InputError(f"A {self.family} model is not a chain, an HMM or a grammar, and so has no distribution.")

    def save(self, path: str | Path) -> None:
        """Write the model to a file, which `load_model` opens.

        Args:
            path: A name that ends in `.safetensors`. An n-gram model can also be `.arpa` or `.arpa.gz`, and a grammar
                `.pcfg`.

        Example:
            >>> import indus_prob as ip
            >>> ip.fit(["a b", "b a"]).save("bigram.safetensors")
            >>> ip.load_model("bigram.safetensors").family
            'ngram'
        """
        save_model(self, Path(path))

    @property
    def device(self) -> torch.device:
        """The device that the model is on."""
        return self.seen.device

    @property
    def calibration(self) -> Tensor:
        """The probabilities that a calibrated model gave to lone signs deleted from held-out texts, sorted."""
        return torch.from_numpy(self.calibration_record.lone_signs).to(self.device)

    # What shared code needs.

    @property
    def budget(self) -> int:
        """`memory_budget`, or the device's default."""
        return self.memory_budget or default_budget(self.device)

    @property
    def unseen_treatment(self) -> str:
        """What becomes of a sign that was not seen in training, in words for a note."""
        return "scored as the unknown sign" if UNKNOWN in self.signs.ids else "scored by the model's smoothing"

    def _encode(
        self,
        texts: TextsLike,
        max_gap: int,
        doubt_weight: float,
        group: str | None = None,
        loss_prior: float | None = None,
    ) -> tuple[Corpus, Lattice]:
        """Read texts, and return them with the lattice that the hooks of inference take."""
        corpus = as_corpus(texts, self.signs, max_gap)
        if group is not None:
            corpus = self._grouping_for(group).assigned(corpus, group)
        lattice = encode(corpus, self.signs, max_gap, doubt_weight, loss_prior)
        if isinstance(self, Conditional):
            lattice = replace(lattice, covariates=self.covariates(corpus, lattice))
        return corpus, lattice

    def _results(self, corpus: Corpus, lattice: Lattice, posterior: Posterior) -> Restorations:
        return Restorations(self, corpus, lattice, posterior._replace(log_prob=posterior.log_prob - lattice.log_scales))

    @torch.no_grad()
    def _log_probs(self, lattice: Lattice) -> Floats:
        log_probs = np.zeros(len(lattice))
        for first, last in batches(lattice.offsets, max(self.budget // _TOKEN_BYTES, 1)):
            part = lattice.part(first, last)
            log_probs[first:last] = self.infer(part, 0, 0).log_prob if len(part.gaps) else self.score_intact(part)
        return log_probs

    def _grouping_for(self, group: object) -> Grouping:
        """Return the model's groups, or refuse the user's `group`."""
        grouping = grouping_of(self)
        if grouping is None:
            raise InputError(f"This {self.family} model has no groups. Leave out group (--group), or train with `by`.")
        if not isinstance(group, str):
            raise InputError(f"group must be one name, such as {grouping.names[0]!r}. Give several as metadata.")
        return grouping

    def _draw_non_empty(self, draw: Callable[[int], Lattice], count: int) -> Lattice:
        parts = [Lattice(np.zeros(0, np.int32), np.zeros(1, np.int64), len(self.signs))]
        for _ in range(_MOST_REDRAWS):
            missing = count - sum(map(len, parts))
            if not missing:
                return Lattice.joined(parts)
            drawn = draw(missing)
            parts.append(drawn.select(np.flatnonzero(drawn.lengths)))
        raise InputError("This model hardly ever gives a text with a sign in it. Train it on more texts.")

    def _sample_by_group(self, grouping: Grouping, groups: Ints, rng: np.random.Generator) -> Corpus:
        """Draw one text of each of these groups."""
        draw = cast(Grouped, self).draw_group_texts
        counts = np.bincount(groups, minlength=len(grouping.names)).tolist()
        parts = [self._draw_non_empty(partial(draw, group, rng=rng), count) for group, count in enumerate(counts)]
        places_when_sorted = np.argsort(np.argsort(groups, kind="stable"))
        texts = self._generated(Lattice.joined(parts).select(places_when_sorted))
        return grouping.assigned(texts, np.array(grouping.names, object)[groups])

    def _generated(self, texts: Lattice) -> Corpus:
        return Corpus(self.signs, texts.codes.astype(np.int32), texts.offsets, name="generated", synthetic=True)

    # What torch calls.

    def extra_repr(self) -> str:
        return f"{self.signs!r}, {self.options!r}"

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._imitation = None  # it is made again, on the new device
        return super()._apply(fn, recurse)

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + key: tensor for key, tensor in self.calibration_record.to_tensors().items()})

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        state_dict = dict(state_dict)
        record = {key: state_dict.pop(prefix + key) for key in STORED_KEYS if prefix + key in state_dict}
        self.calibration_record = Calibration.from_tensors(record) if record else Calibration()
        self._imitation = None
        # A buffer's shape is often learnt, so a new model takes it from the file.
        for name, buffer in self._buffers.items():
            if buffer is not None and prefix + name in state_dict:
                self._buffers[name] = torch.empty_like(state_dict[prefix + name], device=self.device)
        super()._load_from_state_dict(state_dict, prefix, *rest)


def _warn_of_no_group(model: Model, lattice: Lattice) -> None:
    grouping = grouping_of(model)
    if grouping and (count := int((groups_in(lattice) == NO_GROUP).sum())):
        warnings.warn(f"In {count:,} of the rows, {grouping.no_group_note}.", CorpusWarning, stacklevel=4)


def _check_search(lattice: Lattice, readings: int, ranked: bool) -> None:
    """Refuse at once a search that would take minutes."""
    if not readings or all(kind.shortest == kind.longest for kind in lattice.kinds):
        return
    most_gaps = lattice.open_gaps().max(initial=0)
    if ranked and most_gaps > MAX_OPEN_GAPS:
        raise InputError(
            f"A text has {most_gaps:,} gaps of unknown length, and readings are ranked for up to {MAX_OPEN_GAPS}. "
            "Divide the text."
        )
    shortest, longest = lattice.extents(lattice.gap_codes)
    most_signs = int(np.bincount(lattice.gap_texts, np.where(shortest < longest, longest, 0)).max(initial=0))
    if most_signs * readings > MAX_SEARCHED_SIGNS:
        raise InputError(
            f"A text's gaps can hold {most_signs:,} signs, and that times {readings:,} readings is over the limit of "
            f"{MAX_SEARCHED_SIGNS:,}. Lower --top, --samples or --max-gap, or divide the text."
        )


def generator(seed: int) -> np.random.Generator:
    """Make a generator of random numbers. They come from the CPU, so that a seed means the same on every device."""
    check_whole("seed (--seed)", seed, 0, MAX_SEED)
    return np.random.default_rng(seed)
