"""A likelihood and its gradient, beside Pyro's own."""

from collections.abc import Iterator

import numpy as np
import torch
from pyro.contrib.mue.missingdatahmm import MissingDataDiscreteHMM

from benchmarks.harness import Bench, Result, agree, timed
from indus_prob.corpus.loading import default_corpus
from indus_prob.distributions import HiddenMarkov, Texts

_STATES = 32


def hidden_markov(bench: Bench) -> Iterator[Result]:
    """Time an HMM on EBUDS or its surrogate. For Pyro the end is one more state and symbol, and blanks pad texts."""
    corpus = default_corpus()
    corpus = corpus[: bench.size(len(corpus))]
    signs = len(corpus.signs)
    rng = np.random.default_rng(6)
    shapes = ((_STATES + 1, _STATES + 1), (_STATES, signs))
    logits = [torch.tensor(rng.normal(size=shape), dtype=torch.float32, device=bench.device) for shape in shapes]
    moves, emissions = (table.requires_grad_() for table in logits)
    texts = Texts.of(corpus)
    padded = torch.zeros(len(corpus), corpus.lengths.max() + 1, signs + 1)
    padded[corpus.owners, np.arange(len(corpus.codes)) - corpus.offsets[corpus.owners], corpus.codes] = 1
    padded[np.arange(len(corpus)), corpus.lengths, signs] = 1
    padded = padded.to(bench.device)

    def with_gradient(scores: torch.Tensor) -> np.ndarray:
        gradients = torch.autograd.grad(scores.sum(), logits)
        return torch.cat([scores.detach(), *(gradient.flatten() / len(corpus) for gradient in gradients)]).cpu().numpy()

    def ours() -> np.ndarray:
        return with_gradient(HiddenMarkov(moves.softmax(1), emissions.softmax(1)).log_prob(texts))

    def theirs() -> np.ndarray:
        emitted = torch.block_diag(emissions.softmax(1), moves.new_ones(1, 1)).clamp(min=1e-20).log()
        return with_gradient(MissingDataDiscreteHMM(moves[-1], moves, emitted).log_prob(padded))

    seconds, result = timed(ours, 10)
    peer_seconds, expected = timed(theirs, 10)
    agree("the HMM's likelihood and gradient", result, expected, 1e-3)
    yield Result(
        f"Likelihood and gradient of {corpus.name}, HMM of {_STATES} states",
        f"{1000 * seconds:.1f} ms",
        f"Pyro's MissingDataDiscreteHMM: {1000 * peer_seconds:.0f} ms",
        f"{peer_seconds / seconds:.0f}x",
    )
