"""Training a model of any family."""

from collections.abc import Sequence
from contextlib import nullcontext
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
from indus_prob.models.calibration import Calibration
from indus_prob.models.checks import check_methods, check_trained
from indus_prob.models.overlap import lowest_hashes
from indus_prob.models.protocols import OpensWithoutCode
from indus_prob.models.registry import Family, build, is_built_in
from indus_prob.notes import read_notes
from indus_prob.version import VERSION


@torch.inference_mode(False)
@torch.enable_grad()
def fit(
    corpus: Corpus | Sequence[str] | Sequence[Sequence[str]] | str | Path,
    family: Family = "ngram",
    *,
    device: str | torch.device = "cpu",
    **options: Any,
) -> Model:
    """Train a model of texts. By default it is the paper's: a bigram with Witten-Bell smoothing.

    Args:
        corpus: A `Corpus`, a list of texts, or the name or path of a corpus. Texts may be damaged.
        family: `ngram`, `bayesian`, `hmm`, `pcfg`, `lexicon`, `recurrent`, `mixture` or `copies`. For a model of your
            own, give its name, its `@program` function or its subclass of `Model`.
        device: Where to train and keep the model: `cpu`, `cuda`, `cuda:N`, `mps` or `auto`.
        **options: The family's options, such as `order=3` and `smoothing="katz"` for `ngram`.
            `help(ip.find_family("ngram"))` explains them all.

    Returns:
        The trained `Model`. Its `notes` say how training went.

    Raises:
        InputError: If an option is wrong, or the family cannot learn from these texts.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b c", "a b", "c a b"], "ngram", order=2, smoothing="kneser_ney")
        >>> model.restore("a ? c")[0].readings[0].signs
        ['a', 'b', 'c']
    """
    target = find_device(device)
    # A program that runs on a GPU makes that torch's default device, and may call this function from there.
    with nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu"):
        return _train(training_corpus(corpus), family, target, options)


def _train(corpus: Corpus, family: Family, target: torch.device, options: dict[str, Any]) -> Model:
    seen = corpus.sign_counts() > 0
    if not seen.any():
        raise InputError(f"{corpus.name}: there is no legible sign to train on. Give texts such as 267 99 48 342.")
    model: Model = build(family, corpus.signs, options)
    check_methods(model)
    model.seen = torch.from_numpy(seen)
    model.calibration_record = Calibration(lowest_hashes(encode(corpus, corpus.signs)))
    model.provenance = _provenance(corpus)
    model.to(target).learn(corpus)
    model.to(target).eval()
    # Our own classes, which run every program too, are held to the contract by the tests.
    if not is_built_in(model.family) and not isinstance(model, OpensWithoutCode):
        check_trained(model, build(family, corpus.signs, options), corpus)
        model.notes = read_notes(model.notes)
    return model


def training_corpus(given: Corpus | Sequence[str] | Sequence[Sequence[str]] | str | Path) -> Corpus:
    """Read a corpus in any form that `fit` takes. An open sign list gains the unknown sign."""
    if isinstance(given, str | Path):
        corpus = read_corpus(given)
    else:
        corpus = given if isinstance(given, Corpus) else parse_texts(list(given))
    return replace(corpus, signs=corpus.signs.with_unknown())


def _provenance(corpus: Corpus) -> dict[str, Any]:
    return {
        "corpus": corpus.name,
        "reading": dict(corpus.reading),
        "steps": list(corpus.steps),
        "fingerprint": corpus.fingerprint(),
        "texts": len(corpus),
        "synthetic": corpus.synthetic,
        "indus_prob": VERSION,
        "torch": str(torch.__version__),
    }
