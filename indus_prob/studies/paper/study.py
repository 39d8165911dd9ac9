"""What the parts of the paper share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from indus_prob.analysis.evidence import Evidence
from indus_prob.analysis.frequencies import ranked
from indus_prob.arrays import Floats, Ints
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import escape
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.surrogate import has_ebuds_pairs
from indus_prob.errors import NotApplicable
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.notes import Caution
from indus_prob.report.document import Report, Signs, shown
from indus_prob.studies.context import Run

_PAPER_MODEL = {"family": "ngram", "order": 2, "smoothing": "witten_bell", "min_counts": [1], "unseen": "score"}
_OF_THE_MODEL = ("perplexity", "sensitivity", "most_probable", "top_beginners", "top_enders", "top_doubled")
"""The beginnings of the metrics that depend on the model, and not on the counts alone."""
_MOST_IN_A_MATRIX = 1000


@dataclass
class Study:
    """The job, its report so far, and the results that stand beside the paper's."""

    job: Run
    report: Report
    comparisons: list[tuple[str, str, str, str]] = field(default_factory=list)
    """For each result: its label, the paper's value, ours, and a remark."""
    synthetic_keys: list[str] = field(default_factory=list)
    """The metrics that are not real, because the corpus is the surrogate."""

    def __post_init__(self) -> None:
        self.corpus = self.job.whole
        self.synthetic = self.corpus.synthetic
        self.counts = self.corpus.sign_counts()
        self.names = self.corpus.signs.signs
        options = self.job.config["model"]
        changes = [f"{key}={value}" for key, value in options.items() if value != _PAPER_MODEL.get(key)]
        self.paper_model = not changes
        if changes:
            self.report.notes.append(Caution(f"the model is not the paper's, since it has {', '.join(changes)}."))

    @cached_property
    def is_ebuds(self) -> bool:
        """Whether the corpus has the paper's pairs, under whatever name and in whatever order."""
        return has_ebuds_pairs(self.corpus)

    @cached_property
    def model(self) -> Model:
        """The config's model, trained on all the texts."""
        return self.job.trainer()(self.corpus)

    @cached_property
    def shown_signs(self) -> Ints:
        """The signs that a matrix has room for: all of a published list."""
        if len(self.names) <= _MOST_IN_A_MATRIX:
            return np.arange(len(self.names))
        return np.sort(ranked(self.counts)[:_MOST_IN_A_MATRIX])

    def after(self, signs: Ints, **changes: Any) -> Floats:
        """Return a bigram's P(b | a). The rows are `signs` and the start, and the columns all signs and the end."""
        bigram: Any = self.job.trainer(**{"order": 2, **changes})(self.corpus)
        rows = [
            bigram.transitions([escape(self.names[sign]) for sign in signs]),
            bigram.transitions([""], at_start=True),
        ]
        return np.concatenate([to_host(row) for row in rows])[:, [*range(len(self.names)), -1]]

    def concordance(self) -> Corpus:
        """Return M77, for the results that need its raw lines or its text numbers."""
        if not self.is_ebuds:
            raise NotApplicable("This concerns the paper's own texts, and the corpus is not EBUDS.")
        if self._concordance is None:
            raise NotApplicable("This needs Mahadevan's concordance: run `indus-prob data fetch m77`.")
        return self._concordance

    @cached_property
    def _concordance(self) -> Corpus | None:
        name = self.job.config["paper"]["concordance"]
        wanted = self.is_ebuds and name and (name not in DATASETS or DATASETS[name].path.exists())
        return self.job.read(name) if wanted else None

    @cached_property
    def evidence(self) -> Evidence | None:
        """Attested texts: those of M77 for EBUDS, or else the corpus's own unless it is synthetic."""
        corpus = self.corpus if self._concordance is None else self._concordance
        return None if corpus.synthetic else Evidence(corpus)

    def text(self, signs: Any) -> Signs:
        """Return sign ids as a table's cell."""
        return Signs(" ".join(self.names[sign] for sign in signs))

    @property
    def mark(self) -> str:
        """What follows a figure that is not real for the surrogate."""
        return " (synthetic)" if self.synthetic else ""

    def paper(self, sentence: str) -> str:
        """Return a sentence to append if the corpus is the paper's, and otherwise nothing."""
        return f" {sentence}" if self.is_ebuds else ""

    def record(self, key: str, value: Any, beyond_pairs: bool = False) -> None:
        """Store a metric. One that rests on more than the pair counts is not real for the surrogate."""
        self.report.metrics[key] = value
        if beyond_pairs and self.synthetic:
            self.synthetic_keys.append(key)

    def compare(
        self, key: str, label: str, value: Any, paper: str, remark: str = "", beyond_pairs: bool = False
    ) -> None:
        """Store a metric that the paper has too, and show it beside that, to as many decimals."""
        self.record(key, value, beyond_pairs)
        decimals = len(paper.partition(".")[2])
        ours = f"{value:.{decimals}f}" if isinstance(value, float) and decimals and np.isfinite(value) else shown(value)
        if not self.paper_model and key.startswith(_OF_THE_MODEL):
            remark = "Not comparable: the model is not the paper's."
        if beyond_pairs and self.synthetic:
            ours, remark = f"{ours} (synthetic)", "Not comparable: the surrogate keeps only the pair counts."
        self.comparisons.append((label, paper, ours, remark if ours != paper else "The same."))
