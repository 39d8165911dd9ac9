"""Split conformal prediction: sets of signs that hold a lost one at a stated rate, for each kind of damage."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from indus_prob.analysis.trials import MOST_TEXTS, Trials
from indus_prob.arrays import Ints
from indus_prob.corpus.cleaning import clean, complete, intact, objects_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import default_corpus, read_corpus
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError
from indus_prob.inference.lattice import Lattice
from indus_prob.models.base import Model, generator
from indus_prob.models.calibration import threshold as threshold
from indus_prob.models.context import rank_signs
from indus_prob.models.damage_kinds import IS_LONE_SIGN, damage_kinds
from indus_prob.models.fitting import fit
from indus_prob.models.overlap import share_seen
from indus_prob.models.protocols import Citing, is_quick
from indus_prob.models.registry import Family, build
from indus_prob.notes import Caution, cautions
from indus_prob.progress import track

COPIES_FLATTER = "The rates from those tests are too high for a text that is new."
FOLDS = 5

# The shares of held-out texts that are also training texts, above which we warn and refuse.
_OVERLAP_TO_WARN = 0.03
_OVERLAP_TO_REFUSE = 0.3


class Sets(NamedTuple):
    """The conformal sets of some gaps."""

    gaps: Ints
    sizes: Ints
    signs: Ints
    """The sets end to end, each with its likeliest sign first."""


def conformal_sets(model: Model, lattice: Lattice, coverage: float) -> Sets:
    """Give a set to every gap but a list of alternatives. A calibration of format 1 serves a lone `?` only."""
    record = model.calibration_record
    kinds = damage_kinds(lattice)
    has_set = np.array([kind.other_weight > -np.inf for kind in lattice.kinds], bool)[~lattice.gap_codes]
    always_held = model.signs.ids.get(UNKNOWN, -1)
    if record.scores is None:
        has_set &= IS_LONE_SIGN[kinds]
        always_held = -1
    thresholds = record.thresholds(coverage)[kinds]
    parts = [Sets(kinds[:0], kinds[:0], kinds[:0])]
    for gaps, signs, probabilities in rank_signs(model.infer, lattice, np.flatnonzero(has_set)):
        held = ((probabilities >= thresholds[gaps, None]) | (signs == always_held)) & (probabilities > 0)
        parts.append(Sets(gaps, held.sum(1), signs[held]))
    return Sets(*map(np.concatenate, zip(*parts, strict=True)))


def calibrate(model: Model, held_out: Corpus, *, passages: bool = True) -> Model:
    """Calibrate a model: damage texts that it has not been trained on, and keep how well it restores them.

    Args:
        model: A trained model, which is changed in place.
        held_out: Texts like those to be restored. They are refused if many are training texts.
        passages: Whether to test lost passages too. Single signs alone are many times as fast.

    Returns:
        The same model, which now gives hit rates, and sets for `restore --coverage`.

    Example:
        >>> import indus_prob as ip
        >>> model = calibrate(ip.fit(["a b c", "b c a"]), ip.parse_texts(["a b", "c a b"]))
        >>> len(model.calibration)  # a probability for each of the five signs
        5
    """
    whole = intact(held_out)
    _check_held_out(model, held_out)
    if not len(whole.codes):
        raise InputError(f"{held_out.name} has no intact text to calibrate on. Give some.")
    rng = generator(0)
    whole = whole.select(np.sort(rng.permutation(len(whole))[:MOST_TEXTS]))
    trials = Trials(held_out, rng, passages)
    trials.run(model, whole)
    trials.calibrate(model)
    return model


def _check_held_out(model: Model, held_out: Corpus) -> None:
    """Refuse texts that the model has largely seen, and note a smaller overlap or an unknown one."""
    if model.provenance.get("bundled"):
        raise InputError(
            "The bundled model was trained on all of EBUDS, which other Indus corpora overlap. Leave --calibration "
            "out, or train a model of your own."
        )
    whole = encode(intact(as_corpus(held_out, model.signs)), model.signs)
    overlap = share_seen(whole, model.calibration_record.training_hashes)
    if overlap > _OVERLAP_TO_REFUSE or held_out.fingerprint() == model.provenance.get("fingerprint"):
        raise InputError(
            f"Much of {held_out.name} is what the model was trained on, so its sets would be too small. Calibrate "
            "on other texts, or train with --calibrate."
        )
    if "fingerprint" not in model.provenance:
        doubt = f"the model's file cannot show whether {held_out.name} was held out. Be sure of it."
        model.notes.append(Caution(doubt))
    elif overlap > _OVERLAP_TO_WARN:
        model.notes.append(
            Caution(
                f"about {overlap:.0%} of the longer texts of {held_out.name} are also training texts. Unless the "
                "texts to restore repeat them as often, the sets will be too small."
            )
        )


def fit_calibrated(
    corpus: Corpus, family: Family = "ngram", *, split_seed: int = 0, passages: bool = True, **options: Any
) -> Model:
    """Train a model, and calibrate it on the whole texts of held-out objects.

    A model that trains in a moment learns from all the texts, and is calibrated by five-fold cross-validation. Any
    other is trained without a fifth of the objects, and calibrated on those.

    Args:
        corpus: The texts to train on and to hold out.
        family: As for `fit`.
        split_seed: The seed of the folds and of the damage.
        passages: Whether to test lost passages too. Single signs alone are many times as fast.
        **options: The family's options, and `device`.

    Returns:
        A model that gives hit rates, and sets for `restore --coverage`.

    Example:
        >>> import indus_prob as ip
        >>> model = fit_calibrated(ip.parse_texts(["a b c", "b c a", "a b", "c a b"]), order=2)
        >>> len(model.calibration)  # a probability for each of the eleven signs
        11
    """
    rng = generator(split_seed)
    folds, is_whole = _deal_objects(corpus, rng), complete(corpus)
    family_options = {name: value for name, value in options.items() if name != "device"}
    cross_validates = is_quick(build(family, corpus.signs, family_options))
    names_all_its_signs = corpus.with_own_signs() is corpus
    trials = Trials(corpus, rng, passages)
    is_copy: list[bool] = []
    for fold in track(range(folds[is_whole].max() + 1 if cross_validates else 1), "Calibrating"):
        training = corpus.select(folds != fold)
        # A sign that only held-out texts have must be unknown, as it would be in a new text.
        model = fit(training.with_own_signs() if names_all_its_signs else training, family, **options)
        held_out = corpus.select(np.sort(rng.permutation(np.flatnonzero(is_whole & (folds == fold)))[:MOST_TEXTS]))
        trials.run(model, held_out)
        training_texts = set(training)
        is_copy += [text in training_texts for text in held_out]
        if len(is_copy) >= MOST_TEXTS:
            break
    if cross_validates:
        model = fit(corpus, family, **options)
    if np.mean(is_copy) > _OVERLAP_TO_WARN and not corpus.synthetic:
        remedy = "" if isinstance(model, Citing) else " For those, train with --step repeated."
        model.notes.append(
            Caution(
                f"{np.mean(is_copy):.0%} of the texts on which the model was tested are copies of training texts. "
                f"{COPIES_FLATTER}{remedy}"
            )
        )
    trials.calibrate(model)
    return model


def _deal_objects(corpus: Corpus, rng: np.random.Generator) -> Ints:
    """Give each line its object's fold. The objects that bear a whole text are dealt out evenly."""
    objects = objects_of(corpus)
    bearers = np.unique(objects[complete(corpus)])
    if len(bearers) < 2:
        raise InputError(f"{corpus.name}: it takes two or more intact texts to hold some out. Give more.")
    folds = rng.integers(FOLDS, size=objects.max() + 1)
    folds[rng.permutation(bearers)] = np.arange(len(bearers)) % FOLDS
    return folds[objects]


def refit_calibrated(model: Model, passages: bool = True) -> Model:
    """Run `fit_calibrated` with a model's own corpus and options, if that corpus can still be read as it was."""
    corpus = default_corpus() if model.provenance.get("bundled") else _training_corpus(model)
    refitted = fit_calibrated(corpus, model.family, passages=passages, device=model.device, **asdict(model.options))
    refitted.memory_budget = model.memory_budget
    if not is_quick(refitted):
        refitted.notes.insert(
            0,
            f"For --coverage, the model was trained again without a fifth of {corpus.name}. The readings are that "
            "model's, so they may differ from those without --coverage.",
        )
    refitted.notes += [caution for caution in cautions(model.notes) if caution not in refitted.notes]
    if corpus.synthetic:
        refitted.notes += corpus.notes
    return refitted


def _training_corpus(model: Model) -> Corpus:
    record = model.provenance
    reason = "its file does not say what it was trained on"
    if "fingerprint" in record and record["corpus"] != "standard input":
        reason = f"{record['corpus']} is no longer here as it was in training"
        with suppress(InputError):
            raw = read_corpus(record["corpus"], **record.get("reading", {}))
            corpus = clean(raw, record.get("steps", ())).corpus
            if corpus.fingerprint() == record["fingerprint"]:
                return corpus
    raise InputError(
        f"--coverage needs held-out texts, but the model has no calibration and {reason}. Train it with --calibrate, "
        "or give such texts with --calibration."
    )
