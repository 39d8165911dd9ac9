"""Opening the model and the corpora that a request names."""

from collections.abc import Sequence
from pathlib import Path

from indus_prob.analysis.conformal import calibrate, refit_calibrated
from indus_prob.analysis.evidence import Evidence
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import batch_of, read_corpus
from indus_prob.corpus.options import ReadOptions
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import check_same_list
from indus_prob.encoding import encode
from indus_prob.models.base import Model
from indus_prob.models.damage_kinds import DAMAGE_KINDS, IS_LONE_SIGN, damage_kinds
from indus_prob.models.storage import load_model
from indus_prob.notes import Caution, cautions
from indus_prob.restoration.request import Request
from indus_prob.restoration.restorer import Restorer

_FORMAT_1 = (
    "the model's calibration is for one lost sign, wherever it stands, so other gaps get no set, and a first sign's "
    "set is too small. Train it again with --calibrate, or give --calibration."
)
_AVERAGE_HIT_RATES = (
    "this model was calibrated by an earlier version, so a hit rate is an average over all texts with such damage, and "
    "may be far from that of the reading. Train it again with --calibrate."
)
_KINDS_NAMED = 3


def open_request(request: Request, texts: Sequence[str] | None = None) -> Restorer:
    """Open the model, calibrate it if need be, and read the evidence. `texts` are those that were typed in.

    Whatever a user should know of this goes into the model's notes.
    """
    model = load_model(request.model, device=request.device, signs=request.reading.signs)
    check_same_list(request.reading.signs or model.signs.name, model.signs.name, "The input")
    was_trained_reversed = model.provenance.get("reading", {}).get("direction") == "reversed"
    if was_trained_reversed and request.input and request.input not in DATASETS and not request.reading.direction:
        model.notes.append(
            Caution(
                f"the model's corpus was written last sign first, but {request.input} is taken to be in reading "
                "order. Give --direction reversed or --direction reading."
            )
        )
    if request.memory is not None:
        model.memory_budget = request.memory * 2**20
    if request.coverage is not None:
        passages = not texts or not _has_only_lone_signs(texts, model, request)
        model = _calibrated(model, request, passages)
        _note_weak_calibration(model, request.coverage, passages)
    if request.top is not None and model.calibration_record.has_average_hit_rates:
        model.notes.append(Caution(_AVERAGE_HIT_RATES))
    evidence = Evidence(_read_further_corpus(request.evidence, model, request)) if request.evidence else None
    return Restorer(request, model, evidence)


def _has_only_lone_signs(texts: Sequence[str], model: Model, request: Request) -> bool:
    typed = batch_of(texts, request.reading, model.signs).corpus
    return bool(IS_LONE_SIGN[damage_kinds(encode(typed, model.signs))].all())


def _calibrated(model: Model, request: Request, passages: bool) -> Model:
    """Calibrate on the texts that the request names, or else keep the model's calibration, or else make one."""
    if request.calibration:
        return calibrate(model, _read_further_corpus(request.calibration, model, request), passages=passages)
    return model if len(model.calibration) else refit_calibrated(model, passages)


def _note_weak_calibration(model: Model, coverage: float, passages: bool) -> None:
    if model.calibration_record.scores is None:
        model.notes.append(Caution(_FORMAT_1))
        return
    thresholds = model.calibration_record.thresholds(coverage)
    unsupported = [
        str(kind)
        for kind, threshold in zip(DAMAGE_KINDS, thresholds, strict=True)
        if not threshold and (passages or kind.is_lone_sign)
    ]
    if not unsupported:
        return
    kinds = "; ".join(unsupported[:_KINDS_NAMED])
    if len(unsupported) > _KINDS_NAMED:
        kinds += "; and other kinds of gap"
    doubt = f"the calibration cannot support a coverage of {coverage} for {kinds}. Its set would hold every sign."
    model.notes.append(Caution(doubt))


def _read_further_corpus(name: str, model: Model, request: Request) -> Corpus:
    """Read the evidence or the calibration texts. If they are the input or the training texts, read them as those."""
    if name in DATASETS:
        check_same_list(DATASETS[name].signs or model.signs.name, model.signs.name, name)
    already_read = [
        (model.provenance.get("corpus"), model.provenance.get("reading", {})),
        (request.input, request.reading.given()),
    ]
    same_file = [options for other, options in already_read if other and Path(other).resolve() == Path(name).resolve()]
    inherited = {key: value for options in same_file for key, value in options.items()}
    options = ReadOptions.of(inherited | {"signs": None}).for_model(model.signs)
    corpus = read_corpus(name, **options.given())

    doubts = [caution.text for caution in cautions(corpus.notes)]
    others_are_reversed = any(options.get("direction") == "reversed" for _, options in already_read)
    if others_are_reversed and not same_file and name not in DATASETS:
        doubts.append("it is taken to be in reading order, unlike the input or the model's corpus.")
    model.notes += [Caution(f"{name}: {doubt}") for doubt in doubts]
    if doubts and not same_file:
        model.notes.append(Caution(f"no flag applies to {name}. `indus-prob corpus --output` can rewrite it by them."))
    return corpus
