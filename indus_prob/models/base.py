"""The one contract that every model keeps: fit, log_prob, restore, sample, save."""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from indus_prob.arrays import Floats, Ints, batches
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT, DEFAULT_MAX_GAP
from indus_prob.corpus.signs import UNKNOWN, SignList
from indus_prob.encoding import TextsLike, as_corpus, encode
from indus_prob.errors import InputError, WeightWarning, check_whole
from indus_prob.inference.devices import default_budget, to_host
from indus_prob.inference.lattice import Lattice, Posterior
from indus_prob.inference.search import stepping
from indus_prob.inference.search.alignments import infer_readings
from indus_prob.inference.search.proposals import Guide
from indus_prob.inference.search.rescoring import Rescorer
from indus_prob.inference.search.stepping import State
from indus_prob.limits import MAX_OPEN_GAPS, MAX_READINGS, MAX_SEARCHED_SIGNS, MAX_SEED
from indus_prob.models.citations import Citations
from indus_prob.models.container import ENDING, write_container
from indus_prob.models.readings import WEIGHT
from indus_prob.models.registry import build, register
from indus_prob.models.results import Restorations
from indus_prob.models.verdicts import judge

_GUIDE_TEXTS = 20_000
_ROUNDING = 1e-5


class Model(nn.Module):
    """A distribution over texts.

    A family subclasses this as `class Mine(Model, family="mine")` and writes four methods: `learn`, `start`,
    `advance` and `predict`. Scoring, restoration, sampling and saving follow from those. Symbols are the
    signs' ids and then `len(self.signs)`, which ends a text.
    """

    family: ClassVar[str]
    format_endings: ClassVar[tuple[str, ...]] = ()
    """Of the files that `write_format` writes. Every family also saves as `.safetensors`."""
    opens_as: ClassVar[str | None] = None
    """If files do not need the family's own code, the name under which the class that opens them is announced."""
    cites: ClassVar[bool] = False
    """Whether the model remembers training texts, and so has `cite`."""
    seen: Tensor
    """Which signs stood in the training texts."""
    sketch: Tensor
    """Hashes of some of those texts."""
    calibration: Tensor
    """The probability given to each sign deleted from held-out texts, if the model has been calibrated."""
    trials: Tensor
    """The same for each kind of damage, as `analysis.trials.Trials` lays it out."""

    @dataclass(frozen=True)
    class Options:
        """A family's settings, with their defaults. They must be JSON values."""

    def __init_subclass__(cls, family: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if family is not None:
            cls.family = family
            register(family, cls)

    def __init__(self, signs: SignList, options: Any) -> None:
        super().__init__()
        self.signs, self.options = signs, options
        self.notes: list[str] = []
        """What a user should know about how the model was estimated."""
        self.provenance: dict[str, Any] = {}
        self.memory_budget: int | None = None
        """The bytes that one chunk of work may take on the device."""
        self._guides: list[Any] = []
        self.register_buffer("seen", torch.ones(len(signs), dtype=torch.bool))
        self.register_buffer("sketch", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("calibration", torch.zeros(0))
        self.register_buffer("trials", torch.zeros(0, 3))

    # What a family writes.

    def learn(self, corpus: Corpus) -> None:
        """Estimate from a corpus whose codes are the ids of `self.signs`."""
        raise NotImplementedError

    def start(self) -> State:
        """The state before a text's first sign: a tensor, or a tuple of them, with one row."""
        raise NotImplementedError

    def advance(self, state: State, signs: Tensor) -> State:
        """Each row's state after its sign."""
        raise NotImplementedError

    def predict(self, state: State) -> Tensor:
        """The log probability of each symbol coming next, `[rows, len(self.signs) + 1]`."""
        raise NotImplementedError

    # What a family may replace with something faster or more exact.

    def weigh(self, state: State, rows: Tensor, symbols: Tensor) -> Tensor:
        """Some cells of `predict`."""
        return self.predict(state)[rows, symbols]

    def score_intact(self, lattice: Lattice) -> Floats:
        """The log probability of each text of a lattice with no gaps."""
        return lattice.text_totals(stepping.score(self, lattice, self.device, self.budget))

    def infer(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        """Totals, the `top` best ways to fill each text, and each slot's likeliest signs."""
        return Rescorer(self.score_intact, self._guide, self.budget).restore(lattice, top, candidates)

    def draw_readings(self, lattice: Lattice, draws: int, rng: np.random.Generator) -> Posterior:
        """Ways to fill each text, drawn from its posterior."""
        return Rescorer(self.score_intact, self._guide, self.budget).sample(lattice, draws, rng)

    def draw_texts(self, count: int, rng: np.random.Generator) -> Lattice:
        """Texts drawn from the model, empty ones included."""
        return stepping.sample(self, count, len(self.signs), rng, self.device, self.budget)

    def lattice_of(self, corpus: Corpus, max_gap: int, doubt_weight: float) -> Lattice:
        """Texts as inference sees them."""
        return encode(corpus, self.signs, max_gap, doubt_weight)

    def cite(self, lattice: Lattice, found: Posterior) -> Citations:
        """The training lines that bear each reading."""
        raise NotImplementedError

    def distribution(self) -> Any:
        """The model as one of `indus_prob.distributions`."""
        raise InputError(f"A {self.family} model is not a chain, an HMM or a grammar, and so has no distribution.")

    @classmethod
    def stand_in(cls, name: str, defaults: Mapping[str, Any]) -> type["Model"]:
        """A class that opens the files of a user's family without the user's code. See `opens_as`."""
        raise NotImplementedError

    @classmethod
    def read_format(cls, path: Path, signs: str | None) -> "Model":
        """Open a file in the family's own format. `signs` names the sign list, if the user has."""
        raise NotImplementedError

    def write_format(self, path: Path) -> None:
        """Write a file whose name has one of `format_endings`."""
        raise NotImplementedError

    # What users call.

    @property
    def device(self) -> torch.device:
        """Where the model is."""
        return self.seen.device

    @property
    def budget(self) -> int:
        """`memory_budget`, or the device's default."""
        return self.memory_budget or default_budget(self.device)

    @property
    def quick(self) -> bool:
        """Whether it trains and restores so fast that a calibration may do both five times more."""
        return False

    @property
    def unseen_treatment(self) -> str:
        """What becomes of a sign that was not seen in training."""
        return "scored as the unknown sign" if UNKNOWN in self.signs.ids else "scored by the model's smoothing"

    def log_prob(
        self, texts: TextsLike, *, max_gap: int = DEFAULT_MAX_GAP, doubt_weight: float = DEFAULT_DOUBT_WEIGHT
    ) -> Tensor:
        """The log probability of each text in nats, its end included, summed over the ways to fill its gaps.

        With two gaps of unknown length a reading counts once for each way, so the sum is a weight, which may pass 0.
        """
        lattice = self.lattice_of(as_corpus(texts, self.signs, max_gap), max_gap, doubt_weight)
        parts = [lattice.part(*edges) for edges in batches(lattice.offsets, max(self.budget // 512, 1))]
        with torch.no_grad():
            scores = [self.infer(p, 0, 0).log_prob if len(p.gaps) else self.score_intact(p) for p in parts]
        totals = np.concatenate([np.zeros(0), *scores])
        if (totals > _ROUNDING).any() and (lattice.open_gaps()[totals > _ROUNDING] > 1).any():
            warnings.warn(f"For a text above 0, {WEIGHT}.", WeightWarning, stacklevel=2)
        dtype = torch.float32 if self.device.type == "mps" else torch.float64
        return torch.from_numpy(totals).to(dtype).to(self.device)

    forward = log_prob

    def restore(
        self,
        texts: TextsLike,
        top: int = 5,
        *,
        candidates: int | None = None,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> Restorations:
        """The `top` best readings of each text, and the likeliest `candidates` (or `top`) signs of each gap."""
        candidates = top if candidates is None else candidates
        check_whole("top (--top)", top, 0, MAX_READINGS)
        check_whole("candidates (--candidates)", candidates, 0)
        corpus = as_corpus(texts, self.signs, max_gap)
        lattice = self.lattice_of(corpus, max_gap, doubt_weight)
        _check_search(lattice, top, ranked=True)
        posterior = infer_readings(lattice, top, min(candidates, len(self.signs)), self._posterior)
        citations = self.cite(lattice, posterior) if self.cites else None
        verdicts = partial(judge, self._posterior, corpus, self.signs, lattice, posterior.candidates.shape[1])
        return Restorations(corpus, self.signs, lattice, posterior, citations, verdicts)

    @torch.no_grad()
    def _posterior(self, lattice: Lattice, top: int, candidates: int) -> Posterior:
        return self.infer(lattice, top, candidates)

    def sample_readings(
        self,
        texts: TextsLike,
        count: int = 1,
        *,
        seed: int = 0,
        max_gap: int = DEFAULT_MAX_GAP,
        doubt_weight: float = DEFAULT_DOUBT_WEIGHT,
    ) -> Restorations:
        """`count` readings of each text drawn from its posterior, each with the probability of its way of filling."""
        check_whole("count (--samples)", count, 1, MAX_READINGS)
        corpus = as_corpus(texts, self.signs, max_gap)
        lattice = self.lattice_of(corpus, max_gap, doubt_weight)
        _check_search(lattice, count, ranked=False)
        with torch.no_grad():
            return Restorations(corpus, self.signs, lattice, self.draw_readings(lattice, count, generator(seed)))

    def sample(self, count: int = 1, seed: int = 0) -> Corpus:
        """Texts drawn from the model. An empty text is drawn again."""
        check_whole("count (--count)", count, 0)
        rng = generator(seed)
        codes: list[Ints] = [np.zeros(0, np.int32)]
        lengths: list[Ints] = [np.zeros(1, np.int64)]
        for _ in range(1000):
            if not (missing := count + 1 - sum(map(len, lengths))):
                offsets = np.concatenate(lengths).cumsum()
                return Corpus(self.signs, np.concatenate(codes), offsets, name="generated", synthetic=True)
            with torch.no_grad():
                drawn = self.draw_texts(missing, rng)
            codes.append(drawn.codes.astype(np.int32))
            lengths.append(drawn.lengths[drawn.lengths > 0])
        raise InputError("This model hardly ever gives a text with a sign in it. Train it on more texts.")

    def count_unseen(self, texts: TextsLike) -> Ints:
        """How many of each text's written signs were not seen in training."""
        corpus = as_corpus(texts, self.signs)
        codes = encode(corpus, self.signs).codes
        unseen = (codes >= 0) & ~to_host(self.seen)[np.maximum(codes, 0)]
        return np.bincount(corpus.owners[unseen], minlength=len(corpus))

    @classmethod
    def check_path(cls, path: Path) -> None:
        """Refuse a name that a model of this family cannot be saved under."""
        endings = (ENDING, *cls.format_endings)
        if not path.name.lower().endswith(endings):
            raise InputError(
                f"{path}: the name of a model of the {cls.family} family must end in {' or '.join(endings)}."
            )

    def save(self, path: str | Path) -> None:
        """Write the model in the format that the name's ending asks for."""
        path = Path(path)
        self.check_path(path)
        if not path.name.lower().endswith(ENDING):
            self.write_format(path)
            return
        header = {
            "family": self.family,
            "options": asdict(self.options),
            "signs": asdict(self.signs),
            "notes": self.notes,
            "provenance": self.provenance,
            "stand_ins": {
                part.family: {"opens_as": part.opens_as, "options": asdict(part.options)}
                for part in self.modules()
                if isinstance(part, Model) and part.opens_as
            },
        }
        write_container(path, header, self.state_dict())

    def extra_repr(self) -> str:
        return f"{self.signs!r}, {self.options!r}"

    def _guide(self) -> Guide:
        """A trigram that imitates this model, and proposes fillings where there are too many to try."""
        if not self._guides:
            guide: Any = build("ngram", self.signs, {"order": 3, "smoothing": "modified_kneser_ney"})
            guide.learn(self.sample(_GUIDE_TEXTS))
            self._guides.append(guide)
        self._guides[0].memory_budget = self.memory_budget
        return self._guides[0]

    def _load_from_state_dict(self, state_dict: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        # A buffer's shape is often learnt, so a new model takes it from the file.
        for name, buffer in self._buffers.items():
            if buffer is not None and prefix + name in state_dict:
                self._buffers[name] = torch.empty_like(state_dict[prefix + name], device=self.device)
        self._guides.clear()
        # Format 1 has no trials.
        super()._load_from_state_dict({f"{prefix}trials": self.trials, **state_dict}, prefix, *rest)


def _check_search(lattice: Lattice, readings: int, ranked: bool) -> None:
    """Refuse at once what would take minutes."""
    if not readings or all(kind.shortest == kind.longest for kind in lattice.kinds):
        return
    if ranked and (gaps := lattice.open_gaps().max(initial=0)) > MAX_OPEN_GAPS:
        raise InputError(
            f"A text has {gaps:,} gaps of unknown length, and readings are ranked for up to {MAX_OPEN_GAPS}. "
            "Divide the text."
        )
    shortest, longest = lattice.extents(lattice.codes[lattice.gaps])
    signs = int(np.bincount(lattice.gap_texts, np.where(shortest < longest, longest, 0)).max(initial=0))
    if signs * readings > MAX_SEARCHED_SIGNS:
        raise InputError(
            f"A text's gaps can hold {signs:,} signs, and that times {readings:,} readings is over the limit of "
            f"{MAX_SEARCHED_SIGNS:,}. Lower --top, --samples or --max-gap, or divide the text."
        )


def generator(seed: int) -> np.random.Generator:
    """Random numbers come from the CPU, so that a seed means the same on every device."""
    check_whole("seed (--seed)", seed, 0, MAX_SEED)
    return np.random.default_rng(seed)
