"""Seeded workloads, timing, and the rows of the result."""

import compileall
import json
import os
import random
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import indus_prob as ip
from benchmarks.kernels import KernelClock
from indus_prob.columns.corpus import text_columns
from indus_prob.corpus.loading import default_corpus

T = TypeVar("T")
ROOT = Path(__file__).parents[1]


class Result(NamedTuple):
    """One line of the table."""

    work: str
    ours: str
    peer: str = ""
    ratio: str = ""
    kernels: str = ""
    """The share of our time that is spent in torch's kernels. No GPU can save more than that."""


class Missing(Exception):
    """A peer is not installed."""


@dataclass
class Bench:
    """The settings of a run, and the texts and models that its parts share."""

    folder: Path
    device: str
    scale: float
    baseline: str
    repeats: int
    mixture: Path | None

    def size(self, count: int) -> int:
        """Return a workload's size under `--scale`."""
        return max(round(count * self.scale), 10)

    @cached_property
    def texts(self) -> list[str]:
        """A million Indus-like texts: draws from the bundled bigram."""
        return text_columns(ip.load_model().sample(self.size(1_000_000), seed=1))["text"].to_pylist()

    @cached_property
    def models(self) -> dict[int, ip.Model]:
        """The bundled bigram, and a Witten-Bell trigram of 100,000 other draws from it."""
        trigram = ip.fit(ip.load_model().sample(self.size(100_000), seed=2), order=3)
        return {2: ip.load_model(device=self.device), 3: trigram.to(self.device)}

    @cached_property
    def trigram_file(self) -> Path:
        """A modified Kneser-Ney trigram of EBUDS, or of its surrogate."""
        path = self.folder / "3.safetensors"
        ip.fit(default_corpus(), order=3, smoothing="modified_kneser_ney").save(path)
        return path

    @cached_property
    def baseline_folder(self) -> Path:
        """The package as it was at an earlier commit."""
        command = ["git", "-C", str(ROOT), "archive", self.baseline, "indus_prob"]
        archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
        if archive is None or archive.returncode:
            raise Missing(f"git does not have the commit {self.baseline} here")
        folder = self.folder / "baseline"
        folder.mkdir()
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=1)  # or its first run would be timed with that
        return folder

    def damaged(self, count: int, most_gaps: int = 1) -> list[str]:
        """Return `count` texts with one to `most_gaps` signs lost at random."""
        draw = random.Random(3)
        damaged = []
        for text in self.texts[:count]:
            signs = text.split()
            for place in draw.sample(range(len(signs)), min(draw.randint(1, most_gaps), len(signs))):
                signs[place] = "?"
            damaged.append(" ".join(signs))
        return damaged

    def write(self, name: str, lines: Sequence[str]) -> Path:
        """Write a text file into the run's folder, and return its path."""
        (self.folder / name).write_text("\n".join(lines) + "\n")
        return self.folder / name


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """Return the seconds of the fastest of a few runs, and the result. That is on the CPU, so a GPU has finished."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def kernel_share(bench: Bench, work: Callable[[], object], seconds: float) -> str:
    """Return the kernels' share of `seconds`, from a further run. A GPU's return before they end, so it has none."""
    if bench.device != "cpu":
        return ""
    with KernelClock() as clock:
        work()
    return f"{min(clock.seconds / seconds, 1):.0%}"


def agree(what: str, ours: object, theirs: object, tolerance: float = 1e-4) -> None:
    """Stop unless both answers are the same, since only then may their times be compared."""
    if not np.allclose(ours, theirs, rtol=0, atol=tolerance):
        raise SystemExit(f"The answers differ: {what}.")


def rates(work: str, unit: str, ours: float, peer: str, theirs: float, kernels: str = "") -> Result:
    """Return the row that compares our rate with a peer's."""
    return Result(work, f"{ours:,.0f} {unit}/s", f"{peer}: {theirs:,.0f}", f"{ours / theirs:.1f}x", kernels)


class Usage(NamedTuple):
    """The time and memory of some work in a process of its own."""

    seconds: float
    """The time of the work alone."""
    whole_seconds: float
    """The time from the process's start to its exit."""
    cpu_seconds: float
    """The processor time of the whole process, in all its threads."""
    peak_mib: float
    added_mib: float
    """The peak, less what the set-up had taken."""
    result: Any
    """What the work left in `result`."""


_MEASURED = """
import json, time
def peak():
    return int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) / 1024
def command(*arguments):
    from indus_prob.cli import main
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as ending:
        assert not ending.code
result = None
{setup}
before, began = peak(), time.perf_counter()
{work}
print(json.dumps([time.perf_counter() - began, peak(), peak() - before, result]))
"""


def in_process(setup: str, work: str, repeats: int = 1, package: Path = ROOT) -> Usage:
    """Run Python code in a new process, since a peak of memory never falls. It needs Linux's /proc."""
    if sys.platform != "linux":
        raise Missing("memory is measured on Linux only")
    command = [sys.executable, "-c", _MEASURED.format(setup=setup, work=work)]
    usages = []
    for _ in range(repeats):
        cpu_before = _cpu_of_children()
        whole, run = timed(partial(subprocess.run, command, capture_output=True, text=True, cwd=package), 1)
        if run.returncode:
            raise SystemExit(run.stderr)
        seconds, *rest = json.loads(run.stdout.splitlines()[-1])
        usages.append(Usage(seconds, whole, _cpu_of_children() - cpu_before, *rest))
    return min(usages, key=lambda usage: usage.seconds)


def _cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def process_share(bench: Bench, setup: str, work: str, seconds: float) -> str:
    """Return the kernels' share of `seconds`, for code that `in_process` runs."""
    if bench.device != "cpu":
        return ""
    clock = "from benchmarks.kernels import KernelClock\nclock = KernelClock().__enter__()"
    inside = in_process(f"{setup}\n{clock}", f"{work}\nresult = clock.seconds").result
    return f"{min(inside / seconds, 1):.0%}"
