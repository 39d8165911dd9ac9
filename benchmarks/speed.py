"""Restoring, scoring and training, beside KenLM, hmmlearn and IRSTLM."""

import heapq
import math
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import indus_prob as ip
from benchmarks.harness import Bench, Missing, Result, agree, in_process, kernel_share, process_share, rates, timed

_PEER_TEXTS = 2_000
"""The slow peers take the first texts only. Their time per text does not depend on how many there are."""


def _peer(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise Missing(f"{module} is in the `benchmarks` extra") from error


def load_kenlm(path: Path) -> Any:
    """Load an ARPA file with KenLM, without its progress bar and complaints."""
    kenlm = _peer("kenlm")
    config = kenlm.Config()
    config.show_progress = False
    config.arpa_complain = kenlm.ARPALoadComplain.NONE
    return kenlm.Model(str(path), config)


def _kenlm(bench: Bench, order: int) -> Any:
    path = bench.folder / f"{order}.arpa"
    bench.models[order].save(path)
    return load_kenlm(path)


def _fill_every_sign(peer: Any, texts: list[str], signs: tuple[str, ...]) -> list[list[float]]:
    """Restore each text's gap by scoring every filling with KenLM, and return the five highest probabilities."""
    tops = []
    for left, _, right in (text.partition("?") for text in texts):
        weights = [10 ** peer.score(f"{left}{sign}{right}") for sign in signs]
        total = sum(weights)
        tops.append([weight / total for weight in heapq.nlargest(5, weights)])
    return tops


def _all_different(count: int, reach: int) -> list[str]:
    """Return texts whose gaps each have `reach` signs on both sides, in a combination that no other has."""
    contexts = np.random.default_rng(4).choice(417 ** (2 * reach), count, replace=False)
    rows = np.stack(np.unravel_index(contexts, [417] * (2 * reach)), 1) + 1
    return [" ".join(map(str, [*row[:reach], "?", *row[reach:]])) for row in rows.tolist()]


def _afresh(model: Any, texts: list[str], top: int, **options: int) -> Any:
    """Restore with an empty cache. A chain remembers what it has solved, which would flatter a repeat."""
    model.forget()
    return model.restore(texts, top, **options)


def one_gap(bench: Bench) -> Iterator[Result]:
    """Time the way from strings with one gap to their five best readings, beside KenLM."""
    count = bench.size(100_000)
    for order, name in ((2, "bigram"), (3, "trigram")):
        model = bench.models[order]
        peer = _kenlm(bench, order)
        workloads = {
            f"One gap, {name}, top 5": bench.damaged(count),
            "The same, when no two gaps share a context": _all_different(count, order - 1),
        }
        for work, texts in workloads.items():
            seconds, restored = timed(partial(_afresh, model, texts, 5))
            peer_texts = texts[: bench.size(_PEER_TEXTS)]
            theirs, tops = timed(partial(_fill_every_sign, peer, peer_texts, model.signs.signs))
            agree(name, restored.probabilities[: len(peer_texts)], tops)
            share = kernel_share(bench, partial(_afresh, model, texts, 5), seconds)
            yield rates(work, "texts", count / seconds, "KenLM", len(peer_texts) / theirs, share)


def _hmmlearn(bigram: Any) -> Any:
    """Return a bigram as an HMM. Each sign is a state, which emits itself or the symbol for a gap."""
    rows = [bigram.transitions(bigram.signs.signs), bigram.transitions([""], at_start=True)]
    transitions = np.concatenate([row.cpu().double().numpy() for row in rows])
    edge = len(bigram.signs)
    gap = edge + 1
    peer = _peer("hmmlearn.hmm").CategoricalHMM(edge + 1)
    peer.transmat_ = transitions / transitions.sum(1, keepdims=True)
    peer.startprob_ = peer.transmat_[edge]
    peer.emissionprob_ = np.eye(edge + 1, gap + 1) / 2
    peer.emissionprob_[:edge, gap] = 0.5
    peer.emissionprob_[edge, edge] = 1
    return peer


def several_gaps(bench: Bench) -> Iterator[Result]:
    """Time the best reading of texts with one to three gaps, beside hmmlearn's Viterbi."""
    model = bench.models[2]
    texts = bench.damaged(bench.size(100_000), 3)
    peer = _hmmlearn(model)
    edge = len(model.signs)
    gap = edge + 1
    peer_texts = [
        [*(model.signs.ids.get(sign, gap) for sign in text.split()), edge] for text in texts[: bench.size(_PEER_TEXTS)]
    ]
    lengths = list(map(len, peer_texts))
    theirs, (_, states) = timed(partial(peer.decode, np.concatenate(peer_texts)[:, None], lengths))
    paths = [
        " ".join(model.signs.signs[state] for state in path[:-1]) for path in np.split(states, np.cumsum(lengths)[:-1])
    ]
    for candidates, work in (
        (0, "One to three gaps, bigram, best reading"),
        (5, "The same, with each gap's posterior too"),
    ):
        seconds, restored = timed(partial(_afresh, model, texts, 1, candidates=candidates))
        ours = [" ".join(result.readings[0].signs) for result in restored[: len(peer_texts)]]
        agree(work, model.log_prob(ours).cpu(), model.log_prob(paths).cpu())  # ties may go either way
        share = kernel_share(bench, partial(_afresh, model, texts, 1, candidates=candidates), seconds)
        yield rates(work, "texts", len(texts) / seconds, "hmmlearn", len(peer_texts) / theirs, share)


def scoring(bench: Bench) -> Iterator[Result]:
    """Time the scoring of intact texts, beside KenLM. A token is a sign or a text's end."""
    model = bench.models[3]
    peer = _kenlm(bench, 3)
    texts = bench.texts
    corpus = ip.parse_texts(texts, "mahadevan")
    tokens = len(corpus.codes) + len(corpus)
    theirs, expected = timed(lambda: list(map(peer.score, texts)))
    for given, work in (
        (corpus, "Score, trigram, already encoded"),
        (texts, "The same from strings"),
    ):
        seconds, scores = timed(lambda given=given: model.log_prob(given).cpu())
        agree(work, scores / math.log(10), expected)
        share = kernel_share(bench, partial(model.log_prob, given), seconds)
        yield rates(work, "tokens", tokens / seconds, "KenLM", tokens / theirs, share)


def _irstlm(bench: Bench, texts: list[str], output: str) -> float:
    """Train a Witten-Bell 5-gram with IRSTLM, and return the seconds that it took."""
    program = ["tlm"] if shutil.which("tlm") else ["irstlm", "tlm"]
    if not shutil.which(program[0]):
        raise Missing("IRSTLM is the Debian package irstlm")
    path = bench.write("bounded.txt", [f"<s> {text} </s>" for text in texts])
    command = [*program, f"-tr={path}", "-n=5", "-lm=wb", "-bo=yes", "-ps=no", output]
    return timed(partial(subprocess.run, command, capture_output=True, check=True, cwd=bench.folder), 1)[0]


def _five_grams(path: Path) -> dict[str, float]:
    """Read the 5-grams inside texts. IRSTLM also counts across texts' ends, and has its own way with lower orders."""
    log_probs = {}
    for line in path.read_text().partition("\\5-grams:")[2].splitlines():
        log_prob, _, rest = line.partition("\t")
        gram = rest.partition("\t")[0]
        if gram and "</s> " not in gram and " <s>" not in gram:
            log_probs[gram] = float(log_prob)
    return log_probs


def training(bench: Bench) -> Iterator[Result]:
    """Time the way from a text file to a binary model file, beside IRSTLM."""
    checked_texts = bench.texts[:20_000]
    _irstlm(bench, checked_texts, "-o=theirs.arpa")
    ip.fit(checked_texts, order=5).save(bench.folder / "ours.arpa")
    ours, theirs = (_five_grams(bench.folder / name) for name in ("ours.arpa", "theirs.arpa"))
    agree("the 5-grams", [len(ours), *ours.values()], [len(theirs), *(theirs.get(gram, 0) for gram in ours)], 1e-3)
    path = bench.write("train.txt", bench.texts)
    model = bench.folder / "5.safetensors"
    work = f"ip.fit(ip.read_corpus({str(path)!r}), order=5).save({str(model)!r})"
    setup = "import indus_prob as ip, indus_prob.models.storage"
    usage = in_process(setup, work, bench.repeats)
    seconds = _irstlm(bench, bench.texts, "-obin=theirs.blm")
    ours = f"{usage.seconds:.2f} s, {usage.peak_mib:,.0f} MiB"
    yield Result(
        "Train a Witten-Bell 5-gram, file to file",
        ours,
        f"IRSTLM: {seconds:.1f} s",
        f"{seconds / usage.seconds:.1f}x",
        process_share(bench, setup, work, usage.seconds),
    )
