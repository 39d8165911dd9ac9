"""The commands `restore` and `score`."""

import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa
import typer
from typer import Option

from indus_prob.cli import flags
from indus_prob.cli.delivery import EDITIONS, Delivery
from indus_prob.cli.experiments import finish_sweep
from indus_prob.cli.printing import check_not_input, choose_format, tell
from indus_prob.cli.tuning import leaving_a_core
from indus_prob.corpus.gaps import DEFAULT_DOUBT_WEIGHT
from indus_prob.corpus.options import ReadOptions
from indus_prob.errors import InputError, check_whole
from indus_prob.notes import cautions, plain_notes
from indus_prob.plugins import load_plugins
from indus_prob.restoration.request import Request
from indus_prob.restoration.shards import RESTORED, read_results

TypedTexts = Annotated[
    list[str] | None, typer.Argument(metavar="TEXT...", help='Each text in quotation marks: "267 99 ? 342".')
]
Input = Annotated[
    str | None, Option("--input", "-i", help="A file of texts, a registered name, or - for standard input.")
]
DoubtWeight = Annotated[float, Option(help="The prior chance that a doubtful sign is as it was read.")]
LossPrior = Annotated[
    float | None,
    Option(help="The prior chance that anything is lost at a broken edge. Default: 5/6, at --max-gap 5."),
]
Group = Annotated[str | None, Option(help="Put every text in this group of the model, such as SEAL.")]


@flags.reads_texts
def restore(
    texts: TypedTexts = None,
    source: Input = None,
    output: flags.Output = None,
    form: flags.Format = None,
    model: flags.ModelPath = None,
    top: Annotated[int, Option(help="How many readings to give for each text.")] = 5,
    candidates: Annotated[int | None, Option(help="How many signs for each gap. Default: --top.")] = None,
    doubt_weight: DoubtWeight = DEFAULT_DOUBT_WEIGHT,
    loss_prior: LossPrior = None,
    group: Group = None,
    evidence: Annotated[str | None, Option(help="A corpus in which to look up parallels and pairs.")] = None,
    coverage: Annotated[
        float | None, Option(help="For each gap, a set that holds its sign at this rate, such as 0.9.")
    ] = None,
    calibration: Annotated[str | None, Option(help="Held-out texts on which to calibrate --coverage.")] = None,
    interval: Annotated[
        float | None, Option(help="Credible intervals of this level, from a bayesian model or a program.")
    ] = None,
    samples: Annotated[int, Option(help="Also draw so many readings from the posterior.")] = 0,
    if_lost: Annotated[
        bool, Option("--if-lost", help="At a broken edge, give the chance of a loss, and the readings if there is one.")
    ] = False,
    as_written: Annotated[
        bool, Option("--as-written", help="Give readings in your notation and direction, with brackets.")
    ] = False,
    seed: flags.Seed = 0,
    device: flags.Device = "cpu",
    memory: flags.Memory = None,
    plugin: flags.Plugin = None,
    shards: Annotated[int | None, Option(help="Divide --input among so many jobs.")] = None,
    launcher: Annotated[str | None, Option(help="For --shards: joblib (default), slurm, slurm_gpu or basic.")] = None,
    **reading: Any,
) -> None:
    """Rank the readings of damaged texts."""
    check_not_input(output, source, model, evidence, calibration)
    form = choose_format(form, output, "jsonl" if output else "table", ["html"])
    request = Request(
        input=source,
        reading=ReadOptions(**reading),
        model=model,
        device=device,
        memory=memory,
        top=top,
        candidates=candidates,
        doubt_weight=doubt_weight,
        loss_prior=loss_prior,
        group=group,
        coverage=coverage,
        calibration=calibration,
        evidence=evidence,
        interval=interval,
        samples=samples,
        seed=seed,
        if_lost=if_lost or form in EDITIONS,
        lone_edges=not if_lost and form in EDITIONS,
        as_written=as_written or form in EDITIONS,
    )
    if shards is None and launcher is None:
        _answer(request, texts, plugin or [], form, output)
        return
    if texts or source in (None, "-") or shards is None:
        raise InputError("Sharding needs --shards N, and --input with a file that every job can read.")
    _answer_in_shards(request, shards, launcher or "joblib", plugin or [], form, output)


@flags.reads_texts
def score(
    texts: TypedTexts = None,
    source: Input = None,
    output: flags.Output = None,
    form: flags.Format = None,
    model: flags.ModelPath = None,
    doubt_weight: DoubtWeight = DEFAULT_DOUBT_WEIGHT,
    loss_prior: LossPrior = None,
    group: Group = None,
    device: flags.Device = "cpu",
    memory: flags.Memory = None,
    plugin: flags.Plugin = None,
    **reading: Any,
) -> None:
    """Give each text's log probability in nats, its end included."""
    check_not_input(output, source, model)
    form = choose_format(form, output, "jsonl" if output else "table")
    request = Request(
        input=source,
        reading=ReadOptions(**reading),
        model=model,
        device=device,
        memory=memory,
        doubt_weight=doubt_weight,
        loss_prior=loss_prior,
        group=group,
    )
    _answer(request, texts, plugin or [], form, output)


def _answer(request: Request, texts: list[str] | None, plugins: list[Path], form: str, output: Path | None) -> None:
    from indus_prob.models.protocols import is_quick
    from indus_prob.restoration.direction import doubt_direction
    from indus_prob.restoration.opening import open_request

    _check_texts(texts, request.input)
    load_plugins(plugins)
    restorer = open_request(request, texts)
    delivery = Delivery(request, restorer.model, form)

    def rows() -> Iterator[pa.RecordBatch]:
        done = 0
        for batch in delivery.read(texts):
            delivery.tell(*batch.corpus.notes)
            if not done and not texts:
                delivery.tell(*doubt_direction(restorer.model, batch, request.reading))
            yield from restorer.rows(batch, done)
            done += len(batch.corpus)

    delivery.introduce()
    # Another model takes so long over a text that reading and writing do not count.
    with leaving_a_core() if is_quick(restorer.model) else nullcontext():
        delivery.write(rows(), output)


def _check_texts(texts: list[str] | None, source: str | None) -> None:
    if bool(texts) == (source is not None):
        raise InputError('Give either texts in quotation marks, such as "267 99 ? 342", or --input FILE.')
    if texts and re.fullmatch(r"\S{1,200}\.\w+", texts[0]) and Path(texts[0]).is_file():
        raise InputError(f"{texts[0]} is a file. Give it as --input {texts[0]}.")
    if texts and len(texts) > 1 and not any(re.search(r"[\s,-]", text) for text in texts):
        tell("Each argument is a text of its own. Put the signs of one text in quotation marks.")


def _answer_in_shards(
    request: Request, shards: int, launcher: str, plugins: list[Path], form: str, output: Path | None
) -> None:
    from indus_prob.models.storage import load_model
    from indus_prob.restoration.schema import schema_of
    from indus_prob.runs.launch import launch
    from indus_prob.runs.overrides import shard_overrides

    check_whole("--shards", shards, 1, 1000)
    load_plugins(plugins)
    delivery = Delivery(request, load_model(request.model, signs=request.reading.signs), form)
    if delivery.is_edition:  # which needs the user's own rows
        list(delivery.read())
    with redirect_stdout(sys.stderr):  # submitit logs to standard output, where the rows may go
        outcome = launch(shard_overrides(request, shards, launcher, plugins))
    notes = finish_sweep(outcome, sys.stderr).jobs[0].notes
    delivery.notes += cautions(notes)
    delivery.tell(*plain_notes(notes))
    delivery.write(read_results(outcome.plan.folder / RESTORED, schema_of(request, delivery.model)), output)
