"""Whole commands on a million texts, from file to file, beside an earlier release.

A time "after start-up" is the command's, from its start to its exit, less that of the same command on one text.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROOT, Bench, Result, Usage, in_process, process_share

_TRAIN_TRIGRAM = """
import indus_prob as ip
from indus_prob.corpus.loading import default_corpus
ip.fit(default_corpus(), order=3, smoothing="modified_kneser_ney").save({path!r})
"""


class _Times(NamedTuple):
    """The least seconds of some runs, by the clock and on the processor, which a busy machine disturbs less."""

    wall: float
    cpu: float

    @classmethod
    def least(cls, runs: Sequence[Usage]) -> "_Times":
        return cls(min(run.whole_seconds for run in runs), min(run.cpu_seconds for run in runs))

    def after(self, start_up: "_Times") -> "_Times":
        """Take off the start-up. At a small scale what is left is noise, which must not be divided by."""
        return _Times(max(self.wall - start_up.wall, 0.01), max(self.cpu - start_up.cpu, 0.01))

    def __str__(self) -> str:
        return f"{self.wall:.2f} s (CPU {self.cpu:.2f})"


class _Command(NamedTuple):
    """A command whose last argument, the input, is still to be given."""

    arguments: tuple[object, ...]
    output: Path

    def code(self, source: Path) -> str:
        words = (*self.arguments, source, "-o", self.output)
        return f"command{tuple(map(str, words))!r}"

    def run(self, source: Path, package: Path = ROOT) -> Usage:
        usage = in_process("", self.code(source), package=package)
        self.output.unlink()  # or the next run would be timed deleting it
        return usage


def _compare(bench: Bench, work: str, command: _Command, texts: Sequence[str]) -> Iterator[Result]:
    """Time a command in both releases by turns, so that both meet the same load, and then on a tenth of the texts."""
    one, tenth, whole = (bench.write(f"{count}.txt", texts[:count]) for count in (1, len(texts) // 10, len(texts)))
    packages = (ROOT, bench.baseline_folder)
    runs: dict[tuple[Path, Path], list[Usage]] = {
        (source, package): [] for source in (one, whole) for package in packages
    }
    for _ in range(bench.repeats):
        for key, usages in runs.items():
            usages.append(command.run(*key))
    our_start, their_start, our_whole, their_whole = map(_Times.least, runs.values())
    ours, theirs = our_whole.after(our_start), their_whole.after(their_start)
    yield Result(
        f"{work}, after start-up",
        str(ours),
        f"{bench.baseline}: {theirs}",
        f"{theirs.wall / ours.wall:.1f}x as fast (CPU {theirs.cpu / ours.cpu:.1f}x)",
        process_share(bench, "", command.code(whole), ours.wall),
    )
    command.output.unlink(missing_ok=True)
    ratio = f"{our_start.wall / their_start.wall:.2f}x the time (CPU {our_start.cpu / their_start.cpu:.2f}x)"
    yield Result("Its start-up", str(our_start), f"{bench.baseline}: {their_start}", ratio)

    small, peak_mib = command.run(tenth), runs[whole, ROOT][0].peak_mib
    yield Result(
        "The whole command",
        f"{our_whole.wall:.1f} s, {peak_mib:,.0f} MiB",
        f"a tenth of the texts: {small.whole_seconds:.1f} s, {small.peak_mib:,.0f} MiB",
        f"{our_whole.wall / small.whole_seconds:.1f}x the time, {peak_mib / small.peak_mib:.2f}x the memory",
    )


def _with_trigram(bench: Bench) -> tuple[object, ...]:
    """Return the flags for a trigram and an input. The earlier release trains the model, so that both can open it."""
    path = bench.folder / "earlier.safetensors"
    if not path.exists():
        in_process("", _TRAIN_TRIGRAM.format(path=str(path)), package=bench.baseline_folder)
    return "--model", path, "--device", bench.device, "--input"


def restore(bench: Bench) -> Iterator[Result]:
    """Time `restore` on texts with one gap each."""
    texts = bench.damaged(len(bench.texts))
    for top, readings in ((5, "five readings"), (1, "the best reading")):
        command = _Command(("restore", "--top", top, *_with_trigram(bench)), bench.folder / "out.jsonl")
        yield from _compare(bench, f"`restore`, {len(texts):,} texts to JSON Lines, {readings}", command, texts)


def score(bench: Bench) -> Iterator[Result]:
    """Time `score` on intact texts."""
    command = _Command(("score", *_with_trigram(bench)), bench.folder / "out.csv")
    return _compare(bench, f"`score`, {len(bench.texts):,} texts to CSV", command, bench.texts)


def train(bench: Bench) -> Iterator[Result]:
    """Time `train` for a modified Kneser-Ney 5-gram, which is what KenLM's `lmplz` estimates."""
    flags = ("--order", 5, "--smoothing", "modified_kneser_ney", "--device", bench.device)
    command = _Command(("train", *flags), bench.folder / "out.arpa")
    return _compare(bench, f"`train`, {len(bench.texts):,} texts to a 5-gram's ARPA file", command, bench.texts)


def read(bench: Bench) -> Iterator[Result]:
    """Time the reading of a CSV file beside plain text, after start-up. The ratio of each pair of runs is given."""
    rows = ["id,text,site", *(f"T{number},{text},Harappa" for number, text in enumerate(bench.texts))]
    paths = bench.write("read.csv", rows), bench.write("read.txt", bench.texts)
    pairs = [
        [in_process("from indus_prob import read_corpus", f"read_corpus({str(path)!r})").seconds for path in paths]
        for _ in range(bench.repeats)
    ]
    table, plain = map(min, zip(*pairs, strict=True))
    yield Result(
        f"Read {len(bench.texts):,} rows of CSV, with ids and sites",
        f"{table:.2f} s",
        f"as plain text: {plain:.2f} s",
        ", ".join(f"{ours / theirs:.1f}x" for ours, theirs in pairs) + " the time",
        "0%",
    )
