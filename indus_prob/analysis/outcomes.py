"""A study's results text by text, so that the jobs of a sweep can be compared in pairs."""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from numpy.typing import ArrayLike

from indus_prob.analysis.intervals import Estimate, Ratio, Scale
from indus_prob.corpus.corpus import Corpus

OUTCOMES = "outcomes.npz"
_SCALES: dict[str, Scale] = {"perplexity": np.exp2, "bits": np.positive, "percent": lambda share: 100 * share}


class Outcomes(NamedTuple):
    """One metric of one model, for each text."""

    measure: Ratio
    scale: str
    """`percent` for a rate of hits. For a measure in bits, `bits` or `perplexity`."""
    test: str
    """From `digest_of_test`."""

    @property
    def loss(self) -> float:
        """A number that is the lower, the better the model has done."""
        return -self.measure.value if self.scale == "percent" else self.measure.value

    @property
    def pairing(self) -> tuple[str, bytes]:
        """What two models' outcomes must share to be compared in pairs: the test, and the events that count in it."""
        return self.test, self.measure.units.tobytes()

    def estimate(self, seed: int = 0) -> Estimate:
        """Return the metric with its 95% interval."""
        if self.scale == "percent":
            return self.measure.percent(seed)
        return self.measure.estimate(seed).map(_SCALES[self.scale])

    def difference_from(self, other: "Outcomes", seed: int = 0) -> Estimate:
        """Return this metric less another model's, with a paired 95% interval."""
        return self.measure.difference(other.measure, _SCALES[self.scale], seed)


def digest_of_test(corpus: Corpus, *design: ArrayLike) -> str:
    """Return a digest that two tests share if they have the same texts, and the same folds and cuts in `design`."""
    digest = hashlib.sha256(corpus.fingerprint().encode())
    for array in design:
        digest.update(np.asarray(array, np.int64).tobytes())
    return digest.hexdigest()


def outcomes_file(outcomes: Mapping[str, Outcomes]) -> bytes:
    """Return the contents of a NumPy archive, with the arrays `METRIC/amounts`, `METRIC/units` and so on."""
    arrays: dict[str, Any] = {}
    for metric, (measure, scale, test) in outcomes.items():
        fields = {**measure._asdict(), "scale": scale, "test": test}
        arrays |= {f"{metric}/{name}": value for name, value in fields.items() if value is not None}
    archive = io.BytesIO()
    np.savez_compressed(archive, **arrays)
    return archive.getvalue()


def read_outcomes(folder: Path, metric: str) -> Outcomes | None:
    """Read one metric's outcomes from a run's folder, or return None if it has none."""
    try:
        with (folder / OUTCOMES).open("rb") as handle, np.load(handle, allow_pickle=False) as archive:
            measure = Ratio(archive[f"{metric}/amounts"], archive[f"{metric}/units"], archive.get(f"{metric}/clusters"))
            return Outcomes(measure, str(archive[f"{metric}/scale"]), str(archive[f"{metric}/test"]))
    except (OSError, KeyError, ValueError, EOFError, BadZipFile):
        return None
