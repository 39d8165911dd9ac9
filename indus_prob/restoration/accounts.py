"""Results in the scholar's words: what a page and a workbook say of each text, and once of all of them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from indus_prob.corpus.gaps import Gap
from indus_prob.corpus.signs import UNKNOWN
from indus_prob.models.base import Model
from indus_prob.models.fields import UNPLACED
from indus_prob.models.hit_rates import HitCurves
from indus_prob.models.readings import WEIGHT
from indus_prob.notes import cited, percent
from indus_prob.restoration.request import Request

Row = Mapping[str, Any]
"""The fields of `restore --if-lost --as-written`."""

INTACT = "intact"
PROBABLY_COMPLETE = "probably complete"
LOSS = "chance of a loss"
BY_CONTEXT = "by context alone"
PROBABILITY = "probability"
IF_LOST = "probability if signs are lost"
IN_TESTS = "right in tests, if signs are lost"
KNOWN_FROM = "attested on objects"

_UNSEEN = "this text has a sign that the model has never seen, so it knows little of what stands beside it"
_RIVALS = 2
_SAID_IN_PLACE = 2
"""A remark that more texts than this share is said once, as a numbered note."""


class ShownReading(NamedTuple):
    """A reading, with numbers that can each stand alone under a heading."""

    written: str
    signs: list[str]
    restored: list[int]
    """The places of the signs to highlight. A doubtful sign that the reading keeps is not one."""
    probability: float
    """The chance that this is the text, with no loss assumed."""
    if_lost: float | None
    """Its probability among the readings that have signs at the broken edge, if a loss there is not certain."""
    interval: str
    known_from: str


class Account(NamedTuple):
    """What is said of one text."""

    id: str
    source: str
    """The text as the user wrote it."""
    tokens: str
    """The same in native notation and reading order, for glyphs and searching. It is empty after an error."""
    state: str
    losses: str = ""
    by_context: Sequence[str] = ()
    """What the other signs say of each doubtful or restored one."""
    has_doubt: bool = False
    readings: Sequence[ShownReading] = ()
    hit_rate: float | None = None
    details: Sequence[str] = ()
    remarks: Sequence[str] = ()
    error: str = ""


class Edition(NamedTuple):
    """The accounts of all the texts, and what a reader needs in order to understand them."""

    accounts: list[Account]
    with_doubt: str
    """The heading of a probability that rests on the prior of a doubtful sign."""
    legend: dict[str, str]
    """What each heading means, for those that are used, and then each numbered note."""

    @classmethod
    def of(cls, rows: Sequence[Row], sources: Sequence[str], request: Request, model: Model) -> "Edition":
        """Put results into words. `sources` are their texts as the user wrote them."""
        accounts = [_account(row, source, request) for row, source in zip(rows, sources, strict=True)]
        uses = Counter(remark for account in accounts for remark in account.remarks)
        shared = [remark for remark, count in uses.items() if count > _SAID_IN_PLACE]
        labels = {remark: f"note {number}" for number, remark in enumerate(shared, 1)}
        accounts = [
            account._replace(remarks=[f"see {labels[said]}" if said in labels else said for said in account.remarks])
            for account in accounts
        ]
        with_doubt = f"probability, with {_share(request.doubt_weight)} trust in each doubtful sign"
        notes = {label: f"{remark[0].upper()}{remark[1:]}." for remark, label in labels.items()}
        return cls(accounts, with_doubt, dict(_legend(accounts, with_doubt, request, model)) | notes)


def _account(row: Row, source: str, request: Request) -> Account:
    if row["error"]:
        return Account(row["id"], source, "", "could not be read", error=row["error"])
    gaps = row["gaps"]
    doubtful = {token[1:] for token in row["text"].split() if token.startswith("*")}
    return Account(
        id=row["id"],
        source=source,
        tokens=row["text"],
        state=_state(row),
        losses=", ".join(f"{percent(gap['lost'])} {_place(gap, row)}" for gap in gaps if gap["lost"] is not None),
        by_context=list(_by_context(gaps)),
        has_doubt=bool(doubtful),
        readings=[_shown_reading(reading, doubtful) for reading in row["readings"]] if gaps else [],
        hit_rate=row.get("hit_rate"),
        details=[*_gap_details(row, request), *_evidence(row)] if gaps else [],
        remarks=_remarks(row),
    )


def _remarks(row: Row) -> list[str]:
    notes = [note for note in (row["note"] or "").split("; ") if note and note != WEIGHT]
    if not row["gaps"]:  # which leaves no result for a note to qualify
        return [UNPLACED] if UNPLACED in notes else []
    return list(filter(None, [row["approximate"], *notes, row["unseen_signs"] and _UNSEEN]))


def _state(row: Row) -> str:
    gaps, complete = row["gaps"], row["complete"]
    if not gaps:
        return "doubtful" if UNPLACED in (row["note"] or "") else INTACT
    if complete is not None:
        return f"{PROBABLY_COMPLETE} ({percent(complete)})" if complete > 0.5 else "probably incomplete"
    tokens = row["text"].split()
    lost = [gap for gap in gaps if tokens[gap["position"]].startswith(("?", "..."))]
    if not lost:
        return "doubtful"
    return "restored by the editor" if all(gap["editor"] for gap in lost) else "signs lost"


def _place(gap: Row, row: Row) -> str:
    """Say where a gap is, in reading order."""
    tokens, position = row["text"].split(), gap["position"]
    if len(tokens) == 1:
        return "in the text"
    if position in (0, len(tokens) - 1):
        return "at the end" if position else "at the start"
    return f"in place {position + 1}"


def _by_context(gaps: Sequence[Row]) -> Iterator[str]:
    for gap in gaps:
        for field, whose in (("context", "the doubtful"), ("editor", "the editor's")):
            if named := gap[field]:
                ahead = [rival for rival in named["candidates"][: named["rank"] - 1] if rival["sign"] != named["sign"]]
                rivals = f"; likeliest: {_ranked(ahead[:_RIVALS])}" if ahead else ""
                rank = f"has rank {named['rank']}" if named["rank"] > 1 else "is the likeliest sign"
                yield f"{whose} {named['sign']} {rank} ({percent(named['probability'])}){rivals}"


def _shown_reading(reading: Row, doubtful: Collection[str]) -> ShownReading:
    assumes_loss = reading["overall"] is not None
    interval = " to ".join(map(percent, reading.get("interval") or ()))
    return ShownReading(
        written=reading["written"],
        signs=reading["signs"],
        restored=[place for place in reading["restored"] if reading["signs"][place] not in doubtful],
        probability=reading["overall" if assumes_loss else "probability"],
        if_lost=reading["probability"] if assumes_loss else None,
        interval=f"{interval}, if signs are lost" if interval and assumes_loss else interval,
        known_from=cited(reading["objects"], reading["copies"]) if reading.get("objects") else "",
    )


def _gap_details(row: Row, request: Request) -> Iterator[str]:
    assumes_loss = any(reading["overall"] is not None for reading in row["readings"])
    for gap in row["gaps"]:
        place = _place(gap, row) + (", if signs are lost" if assumes_loss else "")
        if gap["lengths"]:
            lengths = (f"{option['length'] or 'none'} ({percent(option['probability'])})" for option in gap["lengths"])
            yield f"Number of signs lost {place}: {', '.join(lengths)}."
        if gap["adjacent"]:
            yield f"The lost sign next to the legible ones, {place}: {_ranked(gap['adjacent'])}."
        elif gap["candidates"] and len(row["gaps"]) > 1 and not (gap["context"] or gap["editor"] or gap["slots"]):
            yield f"The sign {place}: {_ranked(gap['candidates'])}."
        if gap.get("set") is not None and request.coverage:
            signs = " ".join("(or a new sign)" if sign == UNKNOWN else sign for sign in gap["set"]) or "empty"
            yield f"The {_share(request.coverage)} set {_place(gap, row)}: {signs}."
    if row.get("samples"):
        assumed = ", if signs are lost" if assumes_loss else ""
        yield f"Drawn at random{assumed}: {'; '.join(' '.join(signs) for signs in row['samples'])}."


def _evidence(row: Row) -> Iterator[str]:
    if row.get("parallels") == []:
        yield "No intact text is close to the first reading."
    for parallel in row.get("parallels") or ():
        distance = parallel["distance"]
        likeness = f"{distance} sign{'s' * (distance > 1)} from the first reading" if distance else "the first reading"
        yield f"Parallel: {parallel['text']} ({likeness}), on {cited(parallel['ids'])}."
    if pairs := row["readings"] and row["readings"][0].get("pairs"):
        counts = (f"{_pair(pair)} ({pair['attested']:,})" for pair in pairs)
        yield f"How often the restored signs are attested beside their neighbours: {', '.join(counts)}."


def _pair(pair: Row) -> str:
    if pair["first"] == "#":
        return f"{pair['second']} at the start"
    return f"{pair['first']} at the end" if pair["second"] == "#" else f"{pair['first']} {pair['second']}"


def _ranked(candidates: Sequence[Row]) -> str:
    return ", ".join(f"{_sign(entry['sign'])} ({percent(entry['probability'])})" for entry in candidates)


def _sign(name: str) -> str:
    return "a new sign" if name == UNKNOWN else name


def _share(fraction: float) -> str:
    """Spell a share that the user chose, with the digits that they gave."""
    return f"{100 * fraction:.6g}%"


def _legend(accounts: Sequence[Account], with_doubt: str, request: Request, model: Model) -> Iterator[tuple[str, str]]:
    readings = [reading for account in accounts for reading in account.readings]
    unnamed = " A sign that is left unnamed there stands for any that the model has never seen."
    yield (
        "reading",
        "A text with restored signs in brackets. It is a suggestion from the order of signs alone, to be checked "
        "against the object, and says nothing of meaning."
        + unnamed
        * any(UNKNOWN in shown.signs for shown in readings),
    )
    yield (
        PROBABILITY,
        "The model's chance that the whole reading is right, among all that the text could have been. A loss of "
        f"unknown length is taken to be of at most {request.reading.max_gap} signs.",
    )
    if any(account.losses for account in accounts):
        yield LOSS, _loss_legend(accounts, request)
    if any(reading.if_lost is not None for reading in readings):
        yield IF_LOST, "The reading's chance if you know, from the object, that each break took at least one sign."
    if any(account.by_context for account in accounts):
        yield (
            BY_CONTEXT,
            "The chance of a doubtful sign, or of an editor's, when the model is not told of it and goes by the "
            "certain signs. Only this figure can support the sign.",
        )
    if any(account.has_doubt for account in accounts):
        yield (
            with_doubt,
            f"Here each doubtful sign starts with a chance of {_share(request.doubt_weight)}, and all other signs "
            "share the rest. So a high figure mostly repeats the transcription, and does not confirm it. "
            "`--doubt-weight` changes that trust.",
        )
    if any(account.hit_rate is not None for account in accounts):
        yield IN_TESTS, _tests_legend(model)
    if any(reading.known_from for reading in readings):
        yield KNOWN_FROM, "The ids, in the model's corpus, of the objects that bear this very reading."
    if request.interval:
        yield "interval", f"A {_share(request.interval)} credible interval for the reading's probability."


def _tests_legend(model: Model) -> str:
    tests = "How often the first reading was right when such damage was simulated on objects that the model never saw"
    hits = model.calibration_record.hits
    if not isinstance(hits, HitCurves):
        return f"{tests}. It is one average for all such texts, and may be far from the truth for this reading."
    tests += ", and the reading had about this probability. It is left out where such damage was seldom tested."
    if hits.grouping is None:
        return f"{tests} All kinds of object count together."
    column = hits.grouping.column
    return f"{tests} It is for objects of the same `{column}`, if your file gives that, and otherwise for all together."


def _loss_legend(accounts: Sequence[Account], request: Request) -> str:
    max_gap = request.reading.max_gap
    edges = {token for account in accounts for token in account.tokens.split() if token.startswith("?{0,")}
    if request.loss_prior is not None:
        prior = _share(request.loss_prior)
    elif edges == {str(Gap(0, max_gap))}:
        prior = f"{percent(max_gap / (max_gap + 1))} (each length from 0 to {max_gap} signs counts alike)"
    else:
        prior = "n in n + 1, where up to n signs may be lost (each length counts alike)"
    return (
        "A broken edge may have taken no sign. Before the signs are seen, the chance of a loss is assumed to be "
        f"{prior}, which `--loss-prior` changes. The model then weighs how texts begin and end, and knows nothing of "
        f"the object's size. A text is {PROBABLY_COMPLETE} if the chance that it has lost nothing is over half. Where "
        "a reading has no bracket at an edge, nothing is lost there. Start and end are in reading order."
    )
