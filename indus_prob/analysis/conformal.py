"""Sets of candidates that hold a lost sign at a stated rate, by split conformal prediction."""

import math
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from indus_prob.analysis.deletion import delete_each
from indus_prob.arrays import Floats
from indus_prob.corpus.cleaning import clean, intact
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import default_corpus, read_corpus
from indus_prob.encoding import as_corpus, encode
from indus_prob.errors import InputError, check_fraction
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.models.fitting import fit
from indus_prob.models.sketch import share_seen
from indus_prob.models.training import hold_out
from indus_prob.notes import Caution, cautions

HELD_OUT = 0.2
_LITTLE_SEEN, _MOST_SEEN = 0.03, 0.3


def threshold(truth: Floats, coverage: float) -> float:
    """The set is every sign at least this probable. `truth` holds the probabilities of held-out deleted signs."""
    check_fraction("coverage (--coverage)", coverage)
    misses = math.floor((len(truth) + 1) * (1 - coverage) + 1e-9)
    return float(np.sort(truth)[misses - 1]) if misses else 0.0


def calibrate(model: Model, held_out: Corpus) -> Model:
    """Delete each sign of texts that the model has not been trained on, and keep how probable it found them."""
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
    return _calibrated(model, held_out)


def _calibrated(model: Model, held_out: Corpus) -> Model:
    whole = intact(held_out)
    if not len(whole.codes):
        raise InputError(f"{held_out.name} has no intact text to calibrate on. Give some.")
    truth = np.concatenate([deletions.truth for deletions in delete_each(model, whole)])
    model.calibration = torch.from_numpy(np.sort(truth)).to(model.device)
    model.notes.append(
        f"Calibrated on the {len(truth):,} signs of {len(whole):,} held-out intact texts of {held_out.name}."
    )
    return model


def fit_calibrated(corpus: Corpus, family: str = "ngram", *, split_seed: int = 0, **options: Any) -> Model:
    """Calibrate on a fifth of the intact texts, and train on all the others."""
    fitted, held = hold_out(corpus, HELD_OUT, split_seed)
    model, known = fit(fitted, family, **options), set(fitted)
    copies = np.average([text in known for text in held], weights=held.lengths.clip(1))
    if copies > _LITTLE_SEEN and not corpus.synthetic:
        model.notes.append(
            Caution(
                f"{copies:.0%} of the signs held out for calibration are in copies of training texts. The sets "
                "will be too small for texts that are new. For those, train with --step repeated."
            )
        )
    return _calibrated(model, held)


def refit_calibrated(model: Model) -> Model:
    """`fit_calibrated` with a model's own corpus and options, if that corpus can still be read as it was."""
    corpus = default_corpus() if model.provenance.get("bundled") else _training_corpus(model)
    twin = fit_calibrated(corpus, model.family, device=model.device, **asdict(model.options))
    twin.memory_budget = model.memory_budget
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
