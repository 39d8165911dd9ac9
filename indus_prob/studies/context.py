"""What every study starts from: its config, and the corpus, model and folds that the config names."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from indus_prob.analysis.conformal import fit_calibrated
from indus_prob.analysis.evaluation import Trainer
from indus_prob.analysis.splits import Split, fold_splits, read_folds, shuffled_folds
from indus_prob.corpus.cleaning import Cleaned, certain, clean, cleaning_steps, intact, repeated
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.glyphs import Glyphs, find_glyphs
from indus_prob.corpus.loading import read_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import OPEN
from indus_prob.corpus.surrogate import SURROGATE, surrogate_corpus
from indus_prob.errors import CorpusWarning, InputError, check_choice
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.models.registry import build, option_names
from indus_prob.notes import Caution, attributed
from indus_prob.report.document import Table
from indus_prob.report.labels import plain

SETTLED_ON_ICIT = (
    "The trained families' fixed defaults were settled on a split of ICIT, which shares over half of EBUDS's texts, "
    "so Indus corpora may flatter them a little."
)


def listed(value: object) -> list[str]:
    """Return a config's list as strings. It may be written as one value."""
    return [str(item) for item in (value if isinstance(value, list) else [value])]


@dataclass
class Run:
    """One job of an experiment: its config and folder, and the corpus, models and folds that the config names."""

    config: Mapping[str, Any]
    folder: Path
    notes: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)
    """The fingerprint of each corpus that has been used, by its name."""

    @property
    def seed(self) -> int:
        """The seed of everything random."""
        return int(self.config["seed"])

    @property
    def read_options(self) -> dict[str, Any]:
        """The keys under `corpus` that say how to read a file."""
        names = {option.name for option in fields(ReadOptions)}
        return {name: value for name, value in self.config["corpus"].items() if name in names}

    def read(self, name: str, **options: Any) -> Corpus:
        """Read a corpus, and keep its notes and its fingerprint for the report."""
        with warnings.catch_warnings(action="ignore", category=CorpusWarning):
            corpus = surrogate_corpus(self.seed) if name == SURROGATE else read_corpus(name, **options)
        for note in corpus.notes:
            is_new_caution = corpus.synthetic and not isinstance(note, Caution)
            self.notes.append(attributed(corpus.name, Caution(note) if is_new_caution else note))
        self.fingerprints[corpus.name] = corpus.fingerprint()
        return corpus

    @cached_property
    def raw(self) -> Corpus:
        """The corpus as it is read."""
        spec = self.config["corpus"]
        name = str(spec.get("path") or spec["name"])
        if spec["fallback"] and name in DATASETS and not DATASETS[name].path.exists():
            name = spec["fallback"]
        return self.read(name, **self.read_options)

    @property
    def filters(self) -> list[str]:
        """The filters on metadata, as cleaning steps."""
        return [f"{column}={value}" for column, value in self.config["corpus"]["where"].items()]

    @cached_property
    def cleaned(self) -> Cleaned:
        """The corpus after the filters and the cleaning steps, and what each of them removed."""
        result = clean(self.raw, [*self.filters, *cleaning_steps(self.config["corpus"]["clean"])])
        self.notes += result.corpus.notes[len(self.raw.notes) :]
        if result.removals:
            steps = ", ".join(f"{removal.step} {removal.removed:,}" for removal in result.removals)
            self.notes.append(f"Of {len(self.raw):,} texts, {len(result.corpus):,} are left. Removed: {steps}.")
            self.fingerprints[f"{self.raw.name}, cleaned"] = result.corpus.fingerprint()
        return result

    @cached_property
    def corpus(self) -> Corpus:
        """The texts to study, which may have gaps."""
        corpus = self.cleaned.corpus
        if not len(intact(corpus)):
            raise InputError(f"{corpus.name} has no intact text to test on. Give some.")
        return corpus

    @cached_property
    def whole(self) -> Corpus:
        """The texts to study that have no gap or doubtful sign."""
        whole = intact(self.corpus)
        if len(whole) < len(self.corpus):
            self.notes.append(
                Caution(f"{len(self.corpus) - len(whole):,} texts with gaps or doubtful signs are left out.")
            )
        return whole

    @property
    def has_corpus(self) -> bool:
        """Whether the study has read the config's corpus."""
        return "raw" in vars(self)

    @cached_property
    def glyphs(self) -> Glyphs:
        """The glyphs of the corpus's signs, or none if no corpus has been read."""
        return find_glyphs(self.raw.signs.name) if self.has_corpus else Glyphs()

    def removals(self) -> list[Table]:
        """Return the table of what cleaning removed, if there was any cleaning."""
        if not self.cleaned.removals:
            return []
        rows = [("as read", 0, len(self.raw)), *self.cleaned.removals]
        return [Table("cleaning", "What each step of cleaning removed.", ("step", "removed", "remaining"), rows)]

    def trainer(self, spec: Mapping[str, Any] | None = None, *, calibrated: bool = False, **changes: Any) -> Trainer:
        """Return a function that fits the config's model, or `spec`, with `changes` to its options.

        A model's key `clean` names cleaning steps for its own training texts.
        """
        options = {**(self.config["model"] if spec is None else spec), **changes}
        family = options.pop("family", None)
        steps = cleaning_steps(options.pop("clean", None))
        options.pop("rest", None)
        if "seed" in option_names(family):
            options.setdefault("seed", self.seed)
        method: Callable[..., Model] = fit_calibrated if calibrated else fit
        seeds = {"split_seed": self.seed} if calibrated else {}
        return lambda corpus: method(
            clean(corpus, steps).corpus, family, device=self.config["device"], **seeds, **options
        )

    def chosen_models(self, group: str) -> dict[str, Mapping[str, Any]]:
        """Return the `models` that a study compares, each checked so that no mistake waits for another's training."""
        spec = self.config[group]
        models = {}
        for name in listed(spec["only"] or list(spec["models"])):
            check_choice(f"model in {group}.models", name, spec["models"])
            models[name] = options = spec["models"][name]
            family_options = {key: value for key, value in options.items() if key not in ("family", "clean", "rest")}
            build(options.get("family"), self.corpus.signs, family_options)
            if options.get("unseen") == "skip":
                raise InputError(
                    f"{name} skips unseen signs, so it would be scored on fewer events. Leave out unseen=skip."
                )
        return models

    def require_family(self, family: str) -> None:
        """Refuse a study of one family's insides with a model of another."""
        if self.config["model"]["family"] != family:
            raise InputError(
                f"The experiment {self.config['study']} needs model={family}. experiment=perplexity takes any."
            )

    def describe_model(self) -> str:
        """Describe the config's model in a few words."""
        spec = self.config["model"]
        if spec["family"] == "ngram":
            return f"chain of order {spec['order']} with {plain(spec['smoothing'])} smoothing"
        return f"{spec['family']} model"

    def splits(self, corpus: Corpus) -> list[Split]:
        """Split `self.corpus` or `self.whole` into the given folds, or shuffled ones, and note how."""
        spec = self.config["evaluation"]
        copies = 0 if corpus.synthetic else int(repeated(corpus).sum())
        if copies:
            self.notes.append(
                Caution(
                    f"{copies:,} texts repeat an earlier one, so a test text may also be a training text, which "
                    "flatters held-out figures. corpus.clean=[repeated] keeps one copy of each."
                )
            )
        if corpus.signs.name == OPEN:
            self.notes.append("The open sign list is that of the whole corpus, so that all folds score the same signs.")
        if spec["folds_file"]:
            self.notes.append(f"The folds are those of {spec['folds_file']}.")
            folds = read_folds(Path(spec["folds_file"]).expanduser(), len(self.corpus))
            return fold_splits(folds if corpus is self.corpus else folds[certain(self.corpus)])
        self.notes.append(f"The {spec['folds']} folds are shuffled with evaluation.seed={spec['seed']}.")
        return fold_splits(shuffled_folds(len(corpus), spec["folds"], spec["seed"]))
