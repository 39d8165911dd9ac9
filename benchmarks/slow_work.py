"""The slowest kinds of work: broken edges, a mixture, and loading a large ARPA file."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import indus_prob as ip
from benchmarks.harness import Bench, Missing, Result, agree, in_process, kernel_share, process_share, timed
from benchmarks.speed import load_kenlm
from indus_prob.corpus.registry import DATASETS

_STARTED = "import indus_prob as ip\nip.load_model()"


def edges(bench: Bench) -> Iterator[Result]:
    """Time broken edges in memory. The model is loaded anew for each run, since it caches the edges it solves."""
    count = bench.size(100_000)
    broken = [f"... {text}" if number % 2 else f"{text} ..." for number, text in enumerate(bench.texts[:count])]

    def work(texts: list[str]) -> None:
        ip.load_model(bench.trigram_file, device=bench.device).restore(texts, 5)

    ours, _ = timed(partial(work, broken), bench.repeats)
    theirs, _ = timed(partial(work, bench.damaged(count)), bench.repeats)
    yield Result(
        f"{count:,} broken edges, five readings and posteriors",
        f"{ours:.2f} s",
        f"as many single gaps: {theirs:.2f} s",
        f"{ours / theirs:.1f}x the time",
        kernel_share(bench, partial(work, broken), ours),
    )


def mixture(bench: Bench) -> Iterator[Result]:
    """Time the default mixture of EBUDS on M77's broken lines. The earlier release trains it, so both can open it."""
    if not (DATASETS["m77"].path.exists() and DATASETS["ebuds"].path.exists()):
        raise Missing("it needs `indus-prob data fetch` of m77 and ebuds")
    corpus = ip.read_corpus("m77")
    model = bench.mixture or bench.folder / "mixture.safetensors"
    open_gaps = [~index for index, gap in enumerate(corpus.gaps) if gap.min_length != gap.max_length]
    broken = list(corpus.select(corpus.holding(np.isin(corpus.codes, open_gaps))))
    texts = broken[:: max(len(broken) // bench.size(175), 1)]
    if not model.exists():
        in_process(_STARTED, f"ip.fit('ebuds', 'mixture').save({str(model)!r})", package=bench.baseline_folder)
    setup = f"{_STARTED}\nmodel = ip.load_model({str(model)!r}, device={bench.device!r})"
    work = f"result = float(model.restore({texts!r}).posterior.noise.mean())"
    ours = in_process(setup, work)
    theirs = in_process(setup, work, package=bench.baseline_folder)
    yield Result(
        f"`mixture`, {len(texts)} broken lines of M77",
        f"{ours.seconds:.1f} s, mean error {ours.result:.3f}",
        f"{bench.baseline}: {theirs.seconds:.1f} s, {theirs.result:.3f}",
        f"{theirs.seconds / ours.seconds:.1f}x as fast",
        process_share(bench, setup, work, ours.seconds),
    )


def arpa(bench: Bench) -> Iterator[Result]:
    """Time the loading of a Witten-Bell 5-gram's ARPA file, beside KenLM."""
    texts = bench.texts[: bench.size(250_000)]
    path = bench.folder / "5.arpa"
    ip.fit(texts, order=5).save(path)
    loading, model = timed(partial(ip.load_model, path), bench.repeats)
    peer_loading, peer = timed(partial(load_kenlm, path), bench.repeats)
    agree("the 5-gram", model.log_prob(texts[:1000]) / np.log(10), list(map(peer.score, texts[:1000])))
    yield Result(
        f"Load a 5-gram's ARPA file, {path.stat().st_size / 1e6:.0f} MB",
        f"{loading:.2f} s",
        f"KenLM: {peer_loading:.2f} s",
        f"{loading / peer_loading:.1f}x the time",
        kernel_share(bench, partial(ip.load_model, path), loading),
    )
