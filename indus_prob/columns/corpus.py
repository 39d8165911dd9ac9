"""A corpus's ids and texts as columns."""

import numpy as np
import pyarrow as pa

from indus_prob.columns.building import TEXT, concatenated, strings
from indus_prob.corpus.corpus import Corpus


def text_columns(corpus: Corpus) -> dict[str, pa.Array]:
    """Return the columns `id` and `text`, with each text in native notation."""
    labels = np.arange(1, len(corpus) + 1) if corpus.labels is None else corpus.labels
    ids = strings(labels) if labels.dtype == object else pa.array(labels).cast(TEXT)
    return {"id": ids, "text": _spell_texts(corpus)}


def _spell_texts(corpus: Corpus) -> pa.Array:
    """Take each token with the space after it, or bare at a text's end. The tokens' bytes are then the texts'."""
    spellings = strings(corpus.spellings)
    places = corpus.codes + np.int32(len(spellings)) * (corpus.codes < 0)
    places[corpus.offsets[1:][corpus.lengths > 0] - 1] += len(spellings)
    tokens = pa.concat_arrays([concatenated(spellings, " "), spellings]).take(places)
    _, token_offsets, data = tokens.buffers()
    offsets = np.frombuffer(token_offsets, np.int64).take(corpus.offsets)
    return pa.LargeStringArray.from_buffers(len(corpus), pa.py_buffer(offsets), data)
