"""Run the benchmarks, and print a Markdown table."""

import argparse
import os
import platform
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from benchmarks import gradients, scaling, slow_work, speed, streams
from benchmarks.harness import Bench, Missing, Result
from indus_prob.errors import InputError
from indus_prob.inference.devices import find_device

_PARTS = (
    streams.restore,
    streams.score,
    streams.train,
    streams.read,
    scaling.concordance,
    slow_work.edges,
    slow_work.mixture,
    slow_work.arpa,
    speed.one_gap,
    speed.several_gaps,
    speed.scoring,
    speed.training,
    gradients.hidden_markov,
    scaling.many_signs,
)


def main() -> None:
    """Run the chosen parts. One whose peer is missing is named, and the others still run."""
    parts = {part.__name__: part for part in _PARTS}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--device", default="cpu", help="auto, cpu, cuda or mps")
    parser.add_argument("--threads", type=int, default=torch.get_num_threads(), help="for torch; each peer uses one")
    parser.add_argument("--scale", type=float, default=1.0, help="of every workload")
    parser.add_argument("--repeats", type=int, default=3, help="of the commands, of which the fastest counts")
    parser.add_argument("--baseline", default="1b3f61d", help="the commit of the release to compare with")
    parser.add_argument("--mixture", type=Path, help="a default mixture of EBUDS from that commit, to save training it")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    try:
        device = find_device(options.device)
    except InputError as error:
        parser.error(str(error))
    torch.set_num_threads(options.threads)
    os.environ["OMP_NUM_THREADS"] = str(options.threads)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, torch {torch.__version__}, {options.threads} threads, "
        f"{device}, scale {options.scale:g}\n"
    )
    print(f"| {' | '.join(Result._fields).title()} |\n|{'---|' * len(Result._fields)}")
    with TemporaryDirectory() as folder:
        bench = Bench(
            Path(folder),
            str(device),
            options.scale,
            options.baseline,
            options.repeats,
            options.mixture and options.mixture.resolve(),
        )
        for name in options.only:
            try:
                for result in parts[name](bench):
                    print(f"| {' | '.join(result)} |", flush=True)
            except Missing as reason:
                print(f"| {' | '.join(Result(name, f'not run: {reason}'))} |")


main()
