"""A corpus's ids and texts as columns."""

import numpy as np
import pyarrow as pa

from indus_prob.columns.building import TEXT, joined, lists, strings
from indus_prob.corpus.corpus import Corpus


def text_columns(corpus: Corpus) -> dict[str, pa.Array]:
    """Return the columns `id` and `text`, with each text in native notation."""
    labels = np.arange(1, len(corpus) + 1) if corpus.labels is None else corpus.labels
    spellings = strings(corpus.spellings)
    tokens = spellings.take(np.where(corpus.codes < 0, corpus.codes + len(spellings), corpus.codes))
    return {
        "id": strings(labels) if labels.dtype == object else pa.array(labels).cast(TEXT),
        "text": joined(lists(tokens, corpus.lengths), " "),
    }
