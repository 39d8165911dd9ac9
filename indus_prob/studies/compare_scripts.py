"""The Indus corpora beside other symbol systems, a language, and controls."""

from collections.abc import Mapping

import numpy as np

from indus_prob.analysis import scripts
from indus_prob.analysis.scripts import Key
from indus_prob.corpus.cleaning import clean
from indus_prob.corpus.corpus import Corpus
from indus_prob.errors import InputError, NotApplicable, check_whole
from indus_prob.progress import track
from indus_prob.report.document import Report, Table
from indus_prob.report.scripts import Compared, describe_measures
from indus_prob.studies.context import Run, listed

_CANNOT_SHOW = (
    "None of these measures tells writing from other systems of symbols. Each depends on the number of signs, the "
    "lengths of texts and what an editor chose to count as one sign or one text: here an English text is a word, and "
    "a Linear A or Proto-Elamite text a document. The controls show what each measure does on sources whose "
    "structure is known."
)


def run(job: Run) -> Report:
    """Take every measure on every corpus, at each sample size that the corpus can fill."""
    spec = job.config["scripts"]
    report = Report("Symbol systems, compared")
    sizes = spec["sample_signs"] if isinstance(spec["sample_signs"], list) else [spec["sample_signs"]]
    for size in sizes:
        check_whole("Each of scripts.sample_signs", size, 20)
    check_whole("scripts.rounds", spec["rounds"], 2)
    groups = _read_groups(job, report)
    with report.section("The corpora") as blocks:
        blocks += [_CANNOT_SHOW, _whole_corpora(groups, report)]
    if spec["distinct"]:
        groups = {
            group: [clean(corpus, ["repeated"]).corpus for corpus in corpora] for group, corpora in groups.items()
        }
        report.notes.append("Samples are drawn from one copy of each text, as in EBUDS.")
    reference = clean(job.corpus, ["repeated"]).corpus if spec["distinct"] else job.corpus
    groups[f"Controls from {reference.name}"] = list(
        scripts.controls(reference, np.random.default_rng(job.seed)).values()
    )
    for size in sizes:
        with report.section(f"Samples of {size:,} signs") as blocks:
            compared = _measure(groups, scripts.true_values(reference), size, job, report)
            blocks += describe_measures(compared, size, spec["rounds"], explain=size == sizes[0])
            _add_finding(compared, reference.name, size, report)
    return report


def _read_groups(job: Run, report: Report) -> dict[str, list[Corpus]]:
    """Read the corpora of each group. Those that are not at hand are left out, with the reason."""
    spec = job.config["scripts"]
    groups: dict[str, list[Corpus]] = {}
    for group, names in spec["corpora"].items():
        groups[group] = []
        for name in names:
            try:
                groups[group].append(job.corpus if name == job.raw.name else job.read(name))
            except InputError as error:
                report.left_out.append((name, str(error)))
    users_corpora = [job.read(name) for name in listed(spec["own"])]
    if not any(corpus.name == job.corpus.name for corpora in [*groups.values(), users_corpora] for corpus in corpora):
        users_corpora.insert(0, job.corpus)
    return groups | {"Your corpora": users_corpora}


def _whole_corpora(groups: Mapping[str, list[Corpus]], report: Report) -> Table:
    rows = []
    for group, corpora in groups.items():
        for corpus in corpora:
            counts = corpus.sign_counts()
            repeats = scripts.repeats(corpus)
            ratios = [f"{adjacent}/{total}" for adjacent, total in (repeats, scripts.repeats(corpus, count_gaps=True))]
            rows.append([corpus.title, group, len(corpus), counts.sum(), np.count_nonzero(counts), *ratios])
            report.metrics[f"{corpus.name}.adjacent_repeats"] = repeats.adjacent
            report.metrics[f"{corpus.name}.repeats"] = repeats.total
    columns = (
        "corpus",
        "group",
        "texts",
        "legible signs",
        "distinct",
        "adjacent of all repeats",
        "with a gap as a sign",
    )
    caption = (
        "Each corpus whole. Sproat (2014) has 23/40 for the Indus bar seals, which counts an illegible sign as a sign."
    )
    return Table("corpora", caption, columns, rows)


def _measure(
    groups: Mapping[str, list[Corpus]], truths: Mapping[str, Mapping[Key, float]], size: int, job: Run, report: Report
) -> list[Compared]:
    """Measure and record each corpus that can fill samples of `size` signs."""
    compared = []
    too_small = []
    grouped = [(group, corpus) for group, corpora in groups.items() for corpus in corpora]
    for group, corpus in track(grouped, f"Samples of {size:,}"):
        try:
            estimates = scripts.matched_measures(corpus, size, job.config["scripts"]["rounds"], job.seed)
        except NotApplicable:
            too_small.append(corpus.name)
            continue
        label = corpus.name if group.startswith("Controls") else corpus.title
        true_values = truths.get(corpus.name, {}) if group.startswith("Controls") else {}
        compared.append(Compared(label.removeprefix("sproat:"), group, estimates, true_values))
        for (measure, argument), estimate in estimates.items():
            key = f"{corpus.name}.{size}.{measure}"
            report.record(f"{key}.{argument}" if argument else key, estimate)
            if (measure, argument) in true_values:
                report.metrics[f"{key}.{argument}_true"] = true_values[measure, argument]
    if not compared:
        raise NotApplicable("No corpus is large enough. Lower scripts.sample_signs.")
    if too_small:
        texts = "distinct texts" if job.config["scripts"]["distinct"] else "texts"
        reason = f"A sample may take {scripts.LARGEST_SHARE:.0%} of the signs in a corpus's {texts}. Too small:"
        report.left_out.append((f"From the samples of {size:,}", f"{reason} {', '.join(too_small)}."))
    return compared


def _add_finding(compared: list[Compared], reference: str, size: int, report: Report) -> None:
    """Say whether neighbours in the reference corpus are more dependent than in its memoryless control."""
    by_name = {corpus.name.removesuffix(" (synthetic)"): corpus for corpus in compared}
    if not {reference, "memoryless"} <= set(by_name):
        return
    real, control = (by_name[name].estimates["excess_information_bits", 1] for name in (reference, "memoryless"))
    if not np.isfinite([real.value, control.value]).all():
        return
    verdict = "depend on each other more than" if real.low > control.high else "cannot be told from those"
    report.findings.append(
        f"In samples of {size:,} signs, neighbours in {by_name[reference].name} {verdict} in a memoryless source "
        "with its frequencies. Samples so small cannot give the size of a dependence."
    )
