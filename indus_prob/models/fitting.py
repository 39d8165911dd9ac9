"""Training a model of any family."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import read_corpus
from indus_prob.corpus.parsing import parse_texts
from indus_prob.encoding import encode
from indus_prob.errors import InputError
from indus_prob.inference.devices import find_device
from indus_prob.models.base import Model
from indus_prob.models.checks import check_methods, check_trained
from indus_prob.models.registry import build, is_built_in
from indus_prob.models.sketch import sketch_of
from indus_prob.notes import read_notes
from indus_prob.version import VERSION


@torch.inference_mode(False)
@torch.enable_grad()
def fit(
    corpus: Corpus | Sequence[str] | Sequence[Sequence[str]] | str | Path,
    family: str | Callable[..., Any] = "ngram",
    *,
    device: str | torch.device = "cpu",
    **options: Any,
) -> Model:
    """Train a model on a corpus, on a list of texts, or on the corpus with that name or path."""
    target = find_device(device)
    if callable(family):  # a program's function stands for its name
        family = family.__name__
    if isinstance(corpus, str | Path):
        corpus = read_corpus(corpus)
    elif not isinstance(corpus, Corpus):
        corpus = parse_texts(list(corpus))
    corpus = replace(corpus, signs=corpus.signs.with_unknown())
    seen = corpus.sign_counts() > 0
    if not seen.any():
        raise InputError(f"{corpus.name}: there is no legible sign to train on. Give texts such as 267 99 48 342.")
    model: Model = build(family, corpus.signs, options)
    check_methods(model)
    model.seen, model.sketch = torch.from_numpy(seen), torch.from_numpy(sketch_of(encode(corpus, corpus.signs)))
    model.provenance = {
        "corpus": corpus.name,
        "reading": dict(corpus.reading),
        "steps": list(corpus.steps),
        "fingerprint": corpus.fingerprint(),
        "texts": len(corpus),
        "synthetic": corpus.synthetic,
        "indus_prob": VERSION,
        "torch": str(torch.__version__),
    }
    model.to(target).learn(corpus)
    model.to(target).eval()
    if not is_built_in(family) and not model.opens_as:  # our own classes are held to this by the tests
        check_trained(model, build(family, corpus.signs, options), corpus)
        model.notes = read_notes(model.notes)
    return model
