"""The commands `train` and `generate`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import yaml
from typer import Option

from indus_prob.cli import flags
from indus_prob.cli.printing import check_not_input, choose_format, destination, tell
from indus_prob.columns.building import strings
from indus_prob.columns.corpus import text_columns
from indus_prob.columns.writing import write_batches
from indus_prob.corpus.loading import read_corpus
from indus_prob.errors import InputError, check_whole
from indus_prob.notes import cautions
from indus_prob.plugins import load_plugins

_TEXTS_AT_ONCE = 50_000
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


@flags.reads_texts
def train(
    name: flags.CorpusName,
    output: Annotated[Path, Option("--output", "-o", help="A .safetensors file; for n-grams also .arpa or .arpa.gz.")],
    family: Annotated[
        str, Option(help="ngram, bayesian, hmm, pcfg, lexicon, recurrent, mixture, copies, or your own.")
    ] = "ngram",
    order: Annotated[
        int | None, Option(help="The length of the n-grams. Default: 2 for ngram, 3 for bayesian.")
    ] = None,
    smoothing: Annotated[
        str | None,
        Option(
            help="witten_bell (default), witten_bell_interpolated, katz, kneser_ney, modified_kneser_ney, add_one or "
            "maximum_likelihood."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Any option of the family: states=32, min_counts=[1,1,2]."),
    ] = None,
    calibrate: Annotated[
        bool, Option("--calibrate", help="Measure it on held-out objects, for hit rates and restore --coverage.")
    ] = False,
    seed: flags.Seed = 0,
    device: flags.Device = "cpu",
    plugin: flags.Plugin = None,
    clean: flags.Clean = False,
    step: flags.Step = None,
    where: flags.Where = None,
    **reading: Any,
) -> None:
    """Train a model and save it."""
    from indus_prob.analysis.conformal import fit_calibrated
    from indus_prob.models.fitting import fit
    from indus_prob.models.registry import find_family, option_names
    from indus_prob.models.saving import check_model_path, is_native

    load_plugins(plugin or ())
    check_model_path(find_family(family), output)
    check_not_input(output, name)
    if calibrate and not is_native(output):
        raise InputError(f"{output}: only a .safetensors file can hold a calibration. Name one, or omit --calibrate.")
    flagged = {"order": order, "smoothing": smoothing, "seed": seed if "seed" in option_names(family) else None}
    options: dict[str, Any] = {key: value for key, value in flagged.items() if value is not None}
    options.update(map(_parse_setting, settings or ()))
    corpus, removals = flags.cleaned(read_corpus(name, **reading), where, step, clean)
    tell(*corpus.notes, *(f"Removed {removal.removed:,} texts: {removal.step}." for removal in removals))
    if calibrate:
        model = fit_calibrated(corpus, family, split_seed=seed, device=device, **options)
    else:
        model = fit(corpus, family, device=device, **options)
    model.save(output)
    tell(
        *model.notes,
        f"Trained the {family} model on {model.provenance['texts']:,} texts of {corpus.name}, and saved it as "
        f"{output}.",
    )


def _parse_setting(written: str) -> tuple[str, Any]:
    """Read one `--set name=value`, whose value is YAML."""
    key, equals, value = written.partition("=")
    try:
        if equals:
            # YAML takes 1e-3 for a string.
            return key.strip(), float(value) if _EXPONENT.fullmatch(value) else yaml.safe_load(value)
    except yaml.YAMLError:
        pass
    raise InputError(f"Cannot read --set {written}. Write name=value, as in states=32 or min_counts=[1,1,2].")


def generate(
    count: Annotated[int, Option(help="How many texts.")] = 10,
    seed: flags.Seed = 0,
    model: flags.ModelPath = None,
    output: flags.Output = None,
    form: flags.TextFormat = None,
    device: flags.Device = "cpu",
    plugin: flags.Plugin = None,
    group: Annotated[str | None, Option(help="For a model by group, the group of all the texts.")] = None,
) -> None:
    """Draw texts from a model."""
    from indus_prob.models.base import generator
    from indus_prob.models.storage import load_model

    check_whole("--count", count, 1)
    check_not_input(output, model)
    load_plugins(plugin or ())
    form = choose_format(form, output, "text", ["text"])
    loaded, rng = load_model(model, device=device), generator(seed)
    tell(*cautions(loaded.notes))

    def batches() -> Iterator[pa.RecordBatch]:
        for done in range(0, count, _TEXTS_AT_ONCE):
            part_seed = int(rng.integers(2**62)) if done else seed  # so that the first texts are those of Python
            part = loaded.sample(min(_TEXTS_AT_ONCE, count - done), part_seed, group=group)
            columns = text_columns(replace(part, labels=done + 1 + np.arange(len(part))))
            yield pa.record_batch(columns | {name: strings(cells) for name, cells in part.metadata.items()})

    with destination(output) as out:
        write_batches(batches(), form, out)
