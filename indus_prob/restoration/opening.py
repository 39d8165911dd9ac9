"""Opening the model and the corpora that a request names."""

from collections.abc import Sequence
from pathlib import Path

from indus_prob.analysis.conformal import calibrate, refit_calibrated
from indus_prob.analysis.damage import GROUPS, groups_of
from indus_prob.analysis.evidence import Evidence
from indus_prob.analysis.trials import Trials
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.loading import batch_of, read_corpus
from indus_prob.corpus.registry import DATASETS
from indus_prob.corpus.signs import check_same_list
from indus_prob.encoding import encode
from indus_prob.models.base import Model
from indus_prob.models.storage import load_model
from indus_prob.notes import Caution, cautions
from indus_prob.restoration.request import Request
from indus_prob.restoration.restorer import Restorer

_FORMAT_1 = (
    "the model's calibration is for one lost sign, wherever it stands, so other gaps get no set, and a first sign's "
    "set is too small. Train it again with --calibrate, or give --calibration."
)


def open_request(request: Request, texts: Sequence[str] | None = None) -> Restorer:
    """Whatever a user should know of this goes into the model's notes. `texts` are those that were typed in."""
    model = load_model(request.model, device=request.device, signs=request.reading.signs)
    check_same_list(request.reading.signs or model.signs.name, model.signs.name, "The input")
    turned = model.provenance.get("reading", {}).get("direction") == "reversed"
    if turned and request.input and request.input not in DATASETS and not request.reading.direction:
        model.notes.append(
            Caution(
                f"the model's corpus was written last sign first, but {request.input} is taken to be in reading "
                "order. Give --direction reversed or --direction reading."
            )
        )
    if request.memory is not None:
        model.memory_budget = request.memory * 2**20
    if request.coverage is not None:
        model = _calibrated(model, request, request.coverage, _needs_passages(texts, model, request))
    evidence = Evidence(_read_for(model, request.evidence, request)) if request.evidence else None
    return Restorer(request, model, evidence)


def _needs_passages(texts: Sequence[str] | None, model: Model, request: Request) -> bool:
    if not texts:
        return True
    typed = batch_of(texts, request.reading, model.signs).corpus
    return not all(GROUPS[group].is_lone_sign for group in groups_of(encode(typed, model.signs)))


def _calibrated(model: Model, request: Request, coverage: float, passages: bool) -> Model:
    if request.calibration:
        model = calibrate(model, _read_for(model, request.calibration, request), passages=passages)
    elif not len(model.calibration):
        model = refit_calibrated(model, passages)
    if not len(model.trials):
        model.notes.append(Caution(_FORMAT_1))
        return model
    bars = dict(zip(GROUPS, Trials.of(model).thresholds(coverage), strict=True))
    if thin := [str(group) for group, bar in bars.items() if not bar and (passages or group.is_lone_sign)]:
        kinds = "; ".join(thin[:3]) + (f"; and {len(thin) - 3} more kinds of gap" if len(thin) > 3 else "")
        model.notes.append(
            Caution(
                f"the calibration cannot support a coverage of {coverage} for {kinds}. Such a set holds every sign."
            )
        )
    return model


def _read_for(model: Model, name: str, request: Request) -> Corpus:
    """A further corpus. If it is the input, or what the model was trained on, it is read as that was."""
    if name in DATASETS:
        check_same_list(DATASETS[name].signs or model.signs.name, model.signs.name, name)
    known = [
        (model.provenance.get("corpus"), model.provenance.get("reading", {})),
        (request.input, request.reading.given()),
    ]
    same = [options for other, options in known if other and Path(other).resolve() == Path(name).resolve()]
    inherited = {key: value for options in same for key, value in options.items()}
    corpus = read_corpus(name, **{"separator": model.signs.separator, **inherited, "signs": model.signs.name})
    doubts = [caution.text for caution in cautions(corpus.notes)]
    if not same and name not in DATASETS and any(options.get("direction") == "reversed" for _, options in known):
        doubts.append("it is taken to be in reading order, unlike the input or the model's corpus.")
    model.notes += [Caution(f"{name}: {doubt}") for doubt in doubts]
    if doubts and not same:
        model.notes.append(Caution(f"no flag applies to {name}. `indus-prob corpus --output` can rewrite it by them."))
    return corpus
