"""Every table and figure of Yadav et al. (2010), with the paper's value beside ours."""

from indus_prob.progress import track
from indus_prob.report.document import Report, Section, Table
from indus_prob.studies.context import Run
from indus_prob.studies.paper import neighbours, prediction, signs, texts
from indus_prob.studies.paper.study import Study

_PARTS = {
    "The corpus": signs.corpus_and_lengths,
    "Sign frequencies": signs.frequencies,
    "The Zipf-Mandelbrot law": signs.zipf,
    "Beginners and enders": signs.coverage,
    "Smoothing": neighbours.smoothing,
    "The bigram matrix": neighbours.matrix,
    "Neighbours": neighbours.neighbours,
    "Pairs": neighbours.pairs,
    "Triplets": neighbours.triplets,
    "Entropy and mutual information": neighbours.information,
    "Perplexity": prediction.perplexity,
    "Generated texts": texts.generation,
    "Restoring the paper's texts": texts.restoration,
    "The most probable texts": texts.most_probable,
    "Sensitivity": prediction.sensitivity,
}


def run(job: Run) -> Report:
    """Run each part of the paper that the corpus allows, and put the main results first."""
    job.require_family("ngram")
    study = Study(job, Report(f"Statistical analysis of {job.corpus.name} using n-grams"))
    report = study.report
    for title, part in track(list(_PARTS.items()), "The paper"):
        with report.section(title) as blocks:
            blocks += part(study)
    report.metrics["synthetic_keys"] = " ".join(study.synthetic_keys)
    introduction = (
        "Yadav, Joglekar, Rao, Vahia, Adhikari and Mahadevan (PLoS ONE 5(3) e9506, 2010) treat each Indus text as a "
        "Markov chain of signs between a start and an end. This report repeats their analysis. Sign numbers are "
        "written from left to right in reading order. "
    )
    if study.is_ebuds:
        columns = ("result", "paper", "here", "remark")
        table = Table("paper", "The paper's values beside ours.", columns, study.comparisons)
        report.sections.insert(0, Section("Beside the paper", [introduction, table]))
    else:
        introduction += "These are not the paper's texts, so its values are not shown."
        table = Table(
            "results", "The main results.", ("result", "value"), [(row[0], row[2]) for row in study.comparisons]
        )
        report.sections.insert(0, Section("In brief", [introduction, table]))
    return report
