"""The n-gram family."""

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
    """Counts and a smoothing method."""

    @dataclass(frozen=True)
    class Options:
        order: int = 2
        smoothing: str = "witten_bell"
        min_counts: Sequence[int] = (1,)
        """The least count at which an n-gram of each order is kept. The last value serves for higher orders."""
        unseen: str = "score"
        """`skip` passes over signs that were not seen in training, as SRILM does."""

        def __post_init__(self) -> None:
            check_whole("The order", self.order, 1, MAX_ORDER)
            check_choice("treatment of unseen signs", self.unseen, ("score", "skip"))
            listed = isinstance(self.min_counts, list | tuple) and self.min_counts
            object.__setattr__(self, "min_counts", tuple(self.min_counts) if listed else (self.min_counts,))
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
        """An ARPA file as it stands, without renormalising it."""
        read = read_arpa(path, signs)
        unseen = "skip" if read.automaton.skips else "score"
        model = cls(read.signs, cls.Options(read.automaton.order, "arpa", unseen=unseen))
        model.adopt(read.automaton)
        model.seen, model.notes, model.provenance = torch.tensor(read.seen), read.notes, {"arpa": str(path)}
        return model
