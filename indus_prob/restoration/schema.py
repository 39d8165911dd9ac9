"""Every field that a row of `restore` or `score` may have, so that all batches of one request have one schema."""

import pyarrow as pa

from indus_prob.columns.building import TEXT
from indus_prob.models.base import Model
from indus_prob.models.protocols import Citing
from indus_prob.restoration.request import Request


def _list_of(**fields: pa.DataType) -> pa.DataType:
    return pa.large_list(pa.struct(fields))


_NUMBER = pa.float64()
_COUNT = pa.int64()
_STRINGS = pa.large_list(TEXT)
_CANDIDATES = _list_of(sign=TEXT, probability=_NUMBER)
_RANK_IN_CONTEXT = pa.struct({"sign": TEXT, "probability": _NUMBER, "rank": _COUNT, "candidates": _CANDIDATES})
INTERVAL = pa.large_list(_NUMBER)
PAIRS = _list_of(first=TEXT, second=TEXT, attested=_COUNT)
PARALLELS = _list_of(text=TEXT, ids=_STRINGS, distance=_COUNT)


def schema_of(request: Request, model: Model) -> pa.Schema:
    """Return the fields of a row, in the order in which they are written."""
    fields = {"id": TEXT, "text": TEXT, "log_prob": _NUMBER}
    if request.top is None:
        return pa.schema(fields | {"unseen_signs": _COUNT, "approximate": TEXT, "note": TEXT, "error": TEXT})
    fields |= {"readings": _readings(request, model), "gaps": _gaps(request), "approximate": TEXT}
    if model.calibration_record.scores is not None or request.coverage:
        fields["hit_rate"] = _NUMBER
    if request.if_lost:
        fields["complete"] = _NUMBER
    if request.evidence:
        fields["parallels"] = PARALLELS
    fields |= {"unseen_signs": _COUNT, "note": TEXT}
    if request.samples:
        fields["samples"] = pa.large_list(_STRINGS)
    return pa.schema(fields | {"error": TEXT})


def _readings(request: Request, model: Model) -> pa.DataType:
    fields = {"signs": _STRINGS, "probability": _NUMBER}
    if isinstance(model, Citing):
        fields |= {"copies": _COUNT, "objects": _STRINGS}
    if request.as_written:
        fields |= {"written": TEXT, "restored": pa.large_list(_COUNT)}
    if request.interval is not None:
        fields["interval"] = INTERVAL
    if request.evidence:
        fields["pairs"] = PAIRS
    if request.if_lost:
        fields["overall"] = _NUMBER
    return _list_of(**fields)


def _gaps(request: Request) -> pa.DataType:
    fields = {
        "position": _COUNT,
        "candidates": _CANDIDATES,
        "lengths": _list_of(length=_COUNT, probability=_NUMBER),
        "slots": pa.large_list(_CANDIDATES),
        "adjacent": _CANDIDATES,
        "context": _RANK_IN_CONTEXT,
        "editor": _RANK_IN_CONTEXT,
    }
    if request.if_lost:
        fields["lost"] = _NUMBER
    if request.coverage:
        fields["set"] = _STRINGS
    return _list_of(**fields)
