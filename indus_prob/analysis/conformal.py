"""Sets of candidates that hold a lost sign at a stated rate, by conformal prediction within each group of gaps."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from indus_prob.analysis.damage import damage, lone_signs, other_damage
from indus_prob.analysis.trials import Trials, run_trials
from indus_prob.analysis.trials import threshold as threshold
from indus_prob.corpus.cleaning import clean, complete, intact, objects_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import default_corpus, read_corpus
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model, generator
from indus_prob.models.fitting import fit
from indus_prob.models.registry import build
from indus_prob.models.sketch import share_seen
from indus_prob.notes import Caution, cautions
from indus_prob.progress import track

COPIES_FLATTER = "Sets and hit rates hold for objects like these, and flatter texts that are new."
FOLDS = 5
_MOST_TEXTS, _MOST_SIGNS = 3000, 20_000
"""Held out for calibration, and deleted alone. More would cost time, and not move a threshold."""
_LITTLE_SEEN, _MOST_SEEN = 0.03, 0.3


def calibrate(model: Model, held_out: Corpus, *, passages: bool = True) -> Model:
    """Damage texts that the model has not been trained on, and keep how probable it found what was lost.

    Without `passages` only single signs are deleted, which is many times as fast.
    """
    if model.provenance.get("bundled"):
        raise InputError(
            "The bundled model was trained on all of EBUDS, which other Indus corpora overlap. Leave --calibration "
            "out, or train a model of your own."
        )
    seen = share_seen(encode(intact(as_corpus(held_out, model.signs)), model.signs), to_host(model.sketch))
    if seen > _MOST_SEEN or held_out.fingerprint() == model.provenance.get("fingerprint"):
        raise InputError(
            f"Much of {held_out.name} is what the model was trained on, so its sets would be too small. Calibrate "
            "on other texts, or train with --calibrate."
        )
    if "fingerprint" not in model.provenance:
        model.notes.append(
            Caution(f"the model's file cannot show whether {held_out.name} was held out. Be sure of it.")
        )
    elif seen > _LITTLE_SEEN:
        model.notes.append(
            Caution(
                f"about {seen:.0%} of the longer texts of {held_out.name} are also training texts. Unless the "
                "texts to restore repeat them as often, the sets will be too small."
            )
        )
    whole = intact(held_out)
    if not len(whole.codes):
        raise InputError(f"{held_out.name} has no intact text to calibrate on. Give some.")
    rng = generator(0)
    whole = whole.select(np.sort(rng.permutation(len(whole))[:_MOST_TEXTS]))
    return _calibrated(model, [_trials(model, whole, rng, passages)], len(whole), held_out.name)


def _trials(model: Model, whole: Corpus, rng: np.random.Generator, passages: bool) -> Trials:
    plan, others = lone_signs(whole, _MOST_SIGNS, rng), other_damage(whole, rng)
    if passages:
        plan += others
    return run_trials(model, whole, damage(whole.unnamed(), plan))


def _calibrated(model: Model, parts: list[Trials], texts: int, name: str) -> Model:
    trials = Trials(*map(np.concatenate, zip(*parts, strict=True)))
    trials.keep_in(model)
    model.notes.append(f"Calibrated on {len(trials.truth):,} gaps made in {texts:,} held-out intact texts of {name}.")
    return model


def fit_calibrated(
    corpus: Corpus, family: str = "ngram", *, split_seed: int = 0, passages: bool = True, **options: Any
) -> Model:
    """Train, and calibrate on whole texts of held-out objects.

    A model that trains in a moment learns from all the texts, and five more each hold out a fifth. Any other holds
    out one fifth itself.
    """
    rng, objects = generator(split_seed), objects_of(corpus)
    whole = complete(corpus)
    if len(bearers := np.unique(objects[whole])) < 2:
        raise InputError(f"{corpus.name}: it takes two or more intact texts to hold some out. Give more.")
    folds = rng.integers(FOLDS, size=objects.max() + 1)
    folds[rng.permutation(bearers)] = np.arange(len(bearers)) % FOLDS
    quick = build(family, corpus.signs, {key: own for key, own in options.items() if key != "device"}).quick
    parts, copies, closed = [], [], corpus.with_own_signs() is corpus
    for fold in track(range(min(FOLDS, len(bearers)) if quick else 1), "Calibrating"):
        fitted, held = corpus.select(folds[objects] != fold), np.flatnonzero(whole & (folds[objects] == fold))
        # A sign that only held-out texts have must be unknown, as it would be in a new text.
        model, known = fit(fitted.with_own_signs() if closed else fitted, family, **options), set(fitted)
        some = corpus.select(np.sort(rng.permutation(held)[:_MOST_TEXTS]))
        parts.append(_trials(model, some, rng, passages))
        copies += [text in known for text in some]
        if len(copies) >= _MOST_TEXTS:
            break
    model = fit(corpus, family, **options) if quick else model
    if np.mean(copies) > _LITTLE_SEEN and not corpus.synthetic:
        remedy = "" if model.cites else " For those, train with --step repeated."
        model.notes.append(
            Caution(
                f"{np.mean(copies):.0%} of the texts held out for calibration are copies of training texts. "
                f"{COPIES_FLATTER}{remedy}"
            )
        )
    return _calibrated(model, parts, len(copies), corpus.name)


def refit_calibrated(model: Model, passages: bool = True) -> Model:
    """`fit_calibrated` with a model's own corpus and options, if that corpus can still be read as it was."""
    corpus = default_corpus() if model.provenance.get("bundled") else _training_corpus(model)
    twin = fit_calibrated(corpus, model.family, passages=passages, device=model.device, **asdict(model.options))
    twin.memory_budget = model.memory_budget
    if not twin.quick:
        twin.notes.insert(
            0,
            f"For --coverage, the model was trained again without a fifth of {corpus.name}. The readings are that "
            "model's, so they may differ from those without --coverage.",
        )
    twin.notes += [caution for caution in cautions(model.notes) if caution not in twin.notes]
    twin.notes += corpus.notes if corpus.synthetic else ()
    return twin


def _training_corpus(model: Model) -> Corpus:
    record, reason = model.provenance, "its file does not say what it was trained on"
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
