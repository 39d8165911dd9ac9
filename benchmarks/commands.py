"""What a user waits for: whole commands from file to file, and the slowest kinds of work."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import indus_prob as ip
from benchmarks.harness import Bench, Missing, Result, agree, in_process, kernel_share, process_share, timed
from benchmarks.speed import load_kenlm
from indus_prob.corpus.registry import DATASETS

_STARTED = "import indus_prob as ip\nip.load_model()"


def _command(bench: Bench, name: str, texts: list[str], output: str, method: str) -> Iterator[Result]:
    """Time a command beside a process that only calls the model's `method`, and see how its memory grows."""
    model = str(bench.trigram_file)
    target = str(bench.folder / output)
    all_texts, tenth = (str(bench.write(f"{name}{len(part)}.txt", part)) for part in (texts, texts[: len(texts) // 10]))

    def command_on(path: str) -> str:
        arguments = (name, "-i", path, "--model", model, "-o", target, "--device", bench.device)
        return f"command{arguments!r}"

    call = f"ip.load_model({model!r}, device={bench.device!r}).{method}(ip.read_corpus({all_texts!r}))"
    ours = in_process("", command_on(all_texts), bench.repeats)
    small = in_process("", command_on(tenth), bench.repeats)
    bare = in_process("", f"import indus_prob as ip; {call}", bench.repeats)
    yield Result(
        f"`{name}`, {len(texts):,} texts to {output.partition('.')[2]}",
        f"{ours.whole_seconds:.1f} s",
        f"a process that writes nothing: {bare.whole_seconds:.1f} s",
        f"{ours.whole_seconds / bare.whole_seconds:.2f}x the time",
        process_share(bench, "", command_on(all_texts), ours.whole_seconds),
    )
    ratio = f"{ours.peak_mib / small.peak_mib:.2f}x the memory"
    yield Result("Its memory", f"{ours.peak_mib:,.0f} MiB", f"a tenth of the texts: {small.peak_mib:,.0f} MiB", ratio)


def restore(bench: Bench) -> Iterator[Result]:
    """Time `restore` for five readings of texts with one gap each."""
    return _command(bench, "restore", bench.damaged(len(bench.texts)), "out.jsonl", "restore")


def score(bench: Bench) -> Iterator[Result]:
    """Time `score` on intact texts."""
    return _command(bench, "score", bench.texts, "out.csv", "log_prob")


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


def tables(bench: Bench) -> Iterator[Result]:
    """Time the reading of a CSV file beside plain text, after start-up."""
    rows = ["id,text,site", *(f"T{number},{text},Harappa" for number, text in enumerate(bench.texts))]
    ours, plain = (
        in_process(
            "from indus_prob import read_corpus", f"read_corpus({str(bench.write(name, lines))!r})", bench.repeats
        )
        for name, lines in (("read.csv", rows), ("read.txt", bench.texts))
    )
    yield Result(
        f"Read {len(bench.texts):,} rows of CSV, with ids and sites",
        f"{ours.seconds:.2f} s",
        f"as plain text: {plain.seconds:.2f} s",
        f"{ours.seconds / plain.seconds:.1f}x the time",
        "0%",
    )


def arpa(bench: Bench) -> Iterator[Result]:
    """Time the writing and loading of a Witten-Bell 5-gram's ARPA file, after start-up."""
    texts = bench.texts[: bench.size(250_000)]
    path = bench.folder / "5.arpa"
    writing = f"ip.fit(ip.read_corpus({str(bench.write('some.txt', texts))!r}), order=5).save({str(path)!r})"
    theirs = in_process(_STARTED, writing, bench.repeats, bench.baseline_folder)
    ours = in_process(_STARTED, writing, bench.repeats)
    yield Result(
        f"Train a 5-gram and write its ARPA file, {path.stat().st_size / 1e6:.0f} MB",
        f"{ours.seconds:.2f} s",
        f"{bench.baseline}: {theirs.seconds:.2f} s",
        f"{theirs.seconds / ours.seconds:.1f}x as fast",
        process_share(bench, _STARTED, writing, ours.seconds),
    )
    loading, model = timed(partial(ip.load_model, path), bench.repeats)
    peer_loading, peer = timed(partial(load_kenlm, path), bench.repeats)
    agree("the 5-gram", model.log_prob(texts[:1000]) / np.log(10), list(map(peer.score, texts[:1000])))
    yield Result(
        "Load that file",
        f"{loading:.2f} s",
        f"KenLM: {peer_loading:.2f} s",
        f"{loading / peer_loading:.1f}x the time",
        kernel_share(bench, partial(ip.load_model, path), loading),
    )
