"""A large sign list, and a whole real corpus."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Bench, Missing, Result, in_process, process_share
from indus_prob.corpus.registry import DATASETS


def many_signs(bench: Bench) -> Iterator[Result]:
    """Time a trigram over 50,000 signs. Each occurs at least once, and the other tokens follow Zipf's law."""
    rng = np.random.default_rng(5)
    signs = bench.size(50_000)
    weights = 1 / np.arange(1, signs + 1)
    tokens = rng.permutation(np.append(np.arange(signs), rng.choice(signs, 19 * signs, p=weights / weights.sum())))
    path = bench.write("many.txt", [" ".join(f"s{sign}" for sign in row) for row in tokens.reshape(-1, 5).tolist()])
    work = (
        f"corpus = ip.read_corpus({str(path)!r}); model = ip.fit(corpus, order=3, device={bench.device!r})\n"
        "assert model.log_prob(corpus).isfinite().all() and model.restore('s0 s1 ? s2 s3')[0].readings"
    )
    setup = "import indus_prob as ip, indus_prob.models.storage"
    usage = in_process(setup, work)
    ours = f"{usage.seconds:.1f} s, {usage.peak_mib:,.0f} MiB"
    yield Result(
        f"Trigram over {signs:,} signs: train on {len(tokens):,} tokens, score them, restore a gap",
        ours,
        kernels=process_share(bench, setup, work, usage.seconds),
    )


def concordance(bench: Bench) -> Iterator[Result]:
    """Time the whole command that restores M77, imports included."""
    if not DATASETS["m77"].path.exists():
        raise Missing("it needs `indus-prob data fetch m77`")
    model, output = (str(bench.folder / name) for name in ("m77.safetensors", "m77.jsonl"))
    in_process(
        "",
        f"command('train', 'm77', '--clean', '--order', 3, '--smoothing', 'modified_kneser_ney', '-o', {model!r})",
    )
    work = f"command('restore', '-i', 'm77', '--model', {model!r}, '-o', {output!r}, '--device', {bench.device!r})"
    usage = in_process("", work)
    ours = f"{usage.whole_seconds:.1f} s, {usage.peak_mib:,.0f} MiB"
    share = process_share(bench, "", work, usage.whole_seconds)
    yield Result("`restore --input m77`, modified Kneser-Ney trigram", ours, kernels=share)
