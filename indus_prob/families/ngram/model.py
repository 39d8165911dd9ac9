"""The `ngram` family: a Markov chain that is estimated by counting and smoothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import encode
from indus_prob.errors import check_choice, check_whole
from indus_prob.families.ngram.arpa.reading import read_arpa
from indus_prob.families.ngram.chain import Chain
from indus_prob.limits import MAX_ORDER
from indus_prob.smoothing import SMOOTHING
from indus_prob.smoothing.counts import count_ngrams
from indus_prob.smoothing.estimate import estimate

SRILM_DEFAULTS: dict[str, Any] = {"unseen": "skip", "min_counts": (1, 1, 2)}
"""The options under which a model is what SRILM trains when it is given no flags but the smoothing."""


class NGram(Chain, family="ngram"):
    """A smoothed n-gram model, in which a sign depends on the `order - 1` symbols before it.

    The smoothing methods follow SRILM. Scoring, restoration and sampling are exact, and it saves as ARPA too.

    Example:
        >>> import indus_prob as ip
        >>> model = ip.fit(["a b", "a b", "a c"], "ngram", order=2, smoothing="maximum_likelihood")
        >>> best = model.restore("a ?")[0].readings[0]
        >>> best.signs, round(best.probability, 3)
        (['a', 'b'], 0.667)
    """

    @dataclass(frozen=True)
    class Options:
        order: int = 2
        """The length of the longest n-grams: 2 for a bigram model, 3 for a trigram model."""
        smoothing: str = "witten_bell"
        """How unseen n-grams get their probability: `witten_bell`, `witten_bell_interpolated`, `katz`, `kneser_ney`,
        `modified_kneser_ney`, `add_one`, `maximum_likelihood`, or the name of a `Smoothing` of your own."""
        min_counts: Sequence[int] = (1,)
        """The least count at which an n-gram of each order is kept. The last value serves for higher orders."""
        unseen: str = "score"
        """`score` gives a sign that was not seen in training its smoothed probability. `skip` passes over it, as SRILM
        does, which flatters every score."""

        def __post_init__(self) -> None:
            check_whole("The order", self.order, 1, MAX_ORDER)
            check_choice("treatment of unseen signs", self.unseen, ("score", "skip"))
            is_list = isinstance(self.min_counts, list | tuple) and len(self.min_counts) > 0
            object.__setattr__(self, "min_counts", tuple(self.min_counts) if is_list else (self.min_counts,))
            for count in self.min_counts:
                check_whole("Each of min_counts", count, 1)

    @property
    def quick(self) -> bool:
        return True

    def learn(self, corpus: Corpus) -> None:
        options = self.options
        check_choice("smoothing method", options.smoothing, SMOOTHING)
        trie, counts, _ = count_ngrams(encode(corpus, self.signs).stream(), len(self.signs) + 1, options.order)
        skipped = (counts[: trie.width] == 0) & (options.unseen == "skip")
        automaton, self.notes = estimate(trie, counts, SMOOTHING[options.smoothing](), options.min_counts, skipped)
        self.adopt(automaton)

    @classmethod
    def read_format(cls, path: Path, signs: str | None) -> "NGram":
        """Open an ARPA file as it stands, without renormalising it."""
        arpa = read_arpa(path, signs)
        unseen = "skip" if arpa.automaton.skips else "score"
        model = cls(arpa.signs, cls.Options(arpa.automaton.order, "arpa", unseen=unseen))
        model.adopt(arpa.automaton)
        model.seen = torch.tensor(arpa.seen)
        model.notes = arpa.notes
        model.provenance = {"arpa": str(path)}
        return model
