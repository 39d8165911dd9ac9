"""Probabilistic models of the Indus script and other undeciphered scripts.

`read_corpus` reads texts, `fit` trains a `Model` on them, and the model scores, restores and samples. `program` makes
a Pyro program of your own such a model.

The public surface is what the manual's reference lists, in docs/reference. Each name is imported when it is first
used, so that reading a corpus does not wait for torch.

Example:
    >>> import indus_prob as ip
    >>> model = ip.fit(ip.read_corpus("surrogate"), "ngram", order=2)
    >>> model.restore("267 99 ? 342")[0].readings[0].signs
    ['267', '99', '48', '342']
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from indus_prob import families  # noqa: F401 (it announces the built-in families)
from indus_prob.version import VERSION as __version__

if TYPE_CHECKING:
    from indus_prob.corpus.cleaning import clean
    from indus_prob.corpus.concordance import search
    from indus_prob.corpus.conversion import convert
    from indus_prob.corpus.corpus import Corpus
    from indus_prob.corpus.loading import read_corpus
    from indus_prob.corpus.parsing import parse_texts
    from indus_prob.corpus.signs import SignList
    from indus_prob.errors import CorpusWarning, InputError
    from indus_prob.families.program.defining import program
    from indus_prob.models.base import Model
    from indus_prob.models.fitting import fit
    from indus_prob.models.registry import find_family
    from indus_prob.models.storage import load_model
    from indus_prob.progress import show_progress
    from indus_prob.smoothing.base import Discounted, Level, Smoothing

__all__ = [
    "Corpus",
    "CorpusWarning",
    "Discounted",
    "InputError",
    "Level",
    "Model",
    "SignList",
    "Smoothing",
    "__version__",
    "clean",
    "convert",
    "find_family",
    "fit",
    "load_model",
    "parse_texts",
    "program",
    "read_corpus",
    "search",
    "show_progress",
]

_HOMES = {
    "corpus.cleaning": ["clean"],
    "corpus.concordance": ["search"],
    "corpus.conversion": ["convert"],
    "corpus.corpus": ["Corpus"],
    "corpus.loading": ["read_corpus"],
    "corpus.parsing": ["parse_texts"],
    "corpus.signs": ["SignList"],
    "errors": ["CorpusWarning", "InputError"],
    "families.program.defining": ["program"],
    "models.base": ["Model"],
    "models.fitting": ["fit"],
    "models.registry": ["find_family"],
    "smoothing.base": ["Discounted", "Level", "Smoothing"],
    "models.storage": ["load_model"],
    "progress": ["show_progress"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
