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
    """Quietly."""
    kenlm = _peer("kenlm")
    config = kenlm.Config()
    config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
    return kenlm.Model(str(path), config)


def _kenlm(bench: Bench, order: int) -> Any:
    bench.models[order].save(path := bench.folder / f"{order}.arpa")
    return load_kenlm(path)


def _fill_every_sign(peer: Any, texts: list[str], signs: tuple[str, ...]) -> list[list[float]]:
    tops = []
    for left, _, right in (text.partition("?") for text in texts):
        weights = [10 ** peer.score(f"{left}{sign}{right}") for sign in signs]
        total = sum(weights)
        tops.append([weight / total for weight in heapq.nlargest(5, weights)])
    return tops


def _all_different(count: int, reach: int) -> list[str]:
    """Texts whose gaps each have `reach` signs on both sides, in a combination of their own."""
    contexts = np.random.default_rng(4).choice(417 ** (2 * reach), count, replace=False)
    rows = np.stack(np.unravel_index(contexts, [417] * (2 * reach)), 1) + 1
    return [" ".join(map(str, [*row[:reach], "?", *row[reach:]])) for row in rows.tolist()]


def _afresh(model: Any, texts: list[str], top: int, **options: int) -> Any:
    """A chain remembers what it has solved, which would flatter a repeat."""
    model.forget()
    return model.restore(texts, top, **options)


def one_gap(bench: Bench) -> Iterator[Result]:
    """Strings in, and the top 5 with their probabilities out."""
    count = bench.size(100_000)
    for order, name in ((2, "bigram"), (3, "trigram")):
        model, peer = bench.models[order], _kenlm(bench, order)
        for texts, work in ((bench.damaged(count), f"One gap, {name}, top 5"), (_all_different(count, order - 1), "")):
            seconds, restored = timed(partial(_afresh, model, texts, 5))
            some = texts[: bench.size(_PEER_TEXTS)]
            theirs, tops = timed(partial(_fill_every_sign, peer, some, model.signs.signs))
            agree(name, restored.probabilities[: len(some)], tops)
            share = kernel_share(bench, partial(_afresh, model, texts, 5), seconds)
            work = work or "The same, when no two gaps share a context"
            yield rates(work, "texts", count / seconds, "KenLM", len(some) / theirs, share)


def several_gaps(bench: Bench) -> Iterator[Result]:
    """The best reading. For hmmlearn each sign is a state, which emits itself or the symbol for a gap."""
    model, texts = bench.models[2], bench.damaged(bench.size(100_000), 3)
    rows = [model.transitions(model.signs.signs), model.transitions([""], at_start=True)]
    chain = np.concatenate([row.cpu().double().numpy() for row in rows])
    edge = len(chain) - 1
    peer = _peer("hmmlearn.hmm").CategoricalHMM(edge + 1)
    peer.transmat_ = chain / chain.sum(1, keepdims=True)
    peer.startprob_, peer.emissionprob_ = peer.transmat_[edge], np.eye(edge + 1, edge + 2) / 2
    peer.emissionprob_[np.arange(edge + 1), [edge + 1] * edge + [edge]] += 0.5
    some = [
        [*(model.signs.ids.get(sign, edge + 1) for sign in text.split()), edge]
        for text in texts[: bench.size(_PEER_TEXTS)]
    ]
    lengths = list(map(len, some))
    theirs, (_, states) = timed(partial(peer.decode, np.concatenate(some)[:, None], lengths))
    paths = [" ".join(model.signs.signs[s] for s in path[:-1]) for path in np.split(states, np.cumsum(lengths)[:-1])]
    for candidates, work in (
        (0, "One to three gaps, bigram, best reading"),
        (5, "The same, with each gap's posterior too"),
    ):
        seconds, restored = timed(partial(_afresh, model, texts, 1, candidates=candidates))
        ours = [" ".join(result.readings[0].signs) for result in restored[: len(some)]]
        agree(work, model.log_prob(ours).cpu(), model.log_prob(paths).cpu())  # ties may go either way
        share = kernel_share(bench, partial(_afresh, model, texts, 1, candidates=candidates), seconds)
        yield rates(work, "texts", len(texts) / seconds, "hmmlearn", len(some) / theirs, share)


def scoring(bench: Bench) -> Iterator[Result]:
    """A token is a sign or a text's end."""
    model, peer, texts = bench.models[3], _kenlm(bench, 3), bench.texts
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
    program = [found] if (found := shutil.which("tlm")) else ["irstlm", "tlm"]
    if not shutil.which(program[0]):
        raise Missing("IRSTLM is the Debian package irstlm")
    path = bench.write("bounded.txt", [f"<s> {text} </s>" for text in texts])
    command = [*program, f"-tr={path}", "-n=5", "-lm=wb", "-bo=yes", "-ps=no", output]
    return timed(partial(subprocess.run, command, capture_output=True, check=True, cwd=bench.folder), 1)[0]


def _five_grams(path: Path) -> dict[str, float]:
    """Those inside a text. IRSTLM also counts across the ends of texts, and treats lower orders in its own way."""
    lines = (line.split("\t") for line in path.read_text().partition("\\5-grams:")[2].splitlines())
    return {f[1]: float(f[0]) for f in lines if len(f) > 1 and "</s> " not in f[1] and " <s>" not in f[1]}


def training(bench: Bench) -> Iterator[Result]:
    """From a text file to a binary model file."""
    some = bench.texts[:20_000]
    _irstlm(bench, some, "-o=theirs.arpa")
    ip.fit(some, order=5).save(bench.folder / "ours.arpa")
    ours, theirs = (_five_grams(bench.folder / name) for name in ("ours.arpa", "theirs.arpa"))
    agree("the 5-grams", [len(ours), *ours.values()], [len(theirs), *(theirs.get(gram, 0) for gram in ours)], 1e-3)
    path, model = bench.write("train.txt", bench.texts), bench.folder / "5.safetensors"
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
