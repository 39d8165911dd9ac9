"""Training one network by AdamW, with a moving average of its weights and early stopping."""

import math
from typing import NamedTuple, cast

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from indus_prob.arrays import Ints, batches, partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.families.recurrent.network import Network
from indus_prob.progress import track

_BATCH_TEXTS = 128
_WEIGHT_DECAY = 0.3
_SHORT_TEXT_SIGNS = 24
"""Longer texts are batched with others of about their length."""
_SMALL_CORPUS_SIGNS = 25_000
_SCORED_AT_ONCE = 4096


class Schedule(NamedTuple):
    """How fast a network learns, and when it stops. The defaults were tuned on a split of ICIT."""

    learning_rate: float = 0.02
    averaged_steps: float = 50
    """About how many steps the moving average of the weights remembers."""
    patience: int = 6
    """So many epochs that together gain no more than `least_gain` are a plateau."""
    least_gain: float = 0.0
    """In nats for each held-out symbol."""
    halvings: int = 0
    """How many plateaus halve the learning rate. The next one ends training."""

    @classmethod
    def of(cls, signs: int) -> "Schedule":
        """Scale the defaults to a corpus. With more steps in an epoch, they are smaller and a plateau shows sooner."""
        small = cls()
        if signs <= _SMALL_CORPUS_SIGNS:
            return small
        scale = math.sqrt(signs / _SMALL_CORPUS_SIGNS)
        return cls(
            learning_rate=small.learning_rate / scale,
            averaged_steps=small.averaged_steps * scale,
            patience=math.ceil(small.patience / scale**2),
            least_gain=0.005,
            halvings=3,
        )


def train(network: Network, training: Corpus, held_out: Corpus, epochs: int, rng: np.random.Generator) -> int:
    """Train with early stopping, and return the epoch that scored best on the held-out texts.

    The network is left with that epoch's exponential moving average of the weights.
    """
    schedule = Schedule.of(len(training.codes))
    unigram_counts = np.append(training.sign_counts() + 0.5, len(training))
    network.bias.data.copy_(torch.from_numpy(np.log(unigram_counts / unigram_counts.sum())))
    average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(1 - 1 / schedule.averaged_steps)).eval()
    averaged_network = cast(Network, average.module)
    parameter_groups = [
        {"params": [network.embedding, *network.cell.parameters()], "weight_decay": _WEIGHT_DECAY},
        {"params": [network.bias], "weight_decay": 0},
    ]
    optimiser = torch.optim.AdamW(parameter_groups, schedule.learning_rate, fused=True)

    losses: list[float] = []
    best_weights = {}
    halvings_left = schedule.halvings
    network.train()
    for _ in track(range(epochs), "recurrent"):
        for batch, weight in batches_by_length(training.lengths, rng):
            optimiser.zero_grad()
            (weight * network.loss(training.select(batch), rng)).backward()
            optimiser.step()
            average.update_parameters(network)
        losses.append(_held_out_loss(averaged_network, held_out))
        if np.argmin(losses) == len(losses) - 1:
            best_weights = {name: weights.clone() for name, weights in averaged_network.state_dict().items()}
        earlier, recent = losses[: -schedule.patience], losses[-schedule.patience :]
        if earlier and min(earlier) - min(recent) <= schedule.least_gain:
            if not halvings_left:
                break
            halvings_left -= 1
            for group in optimiser.param_groups:
                group["lr"] /= 2
    network.load_state_dict(best_weights)
    return int(np.argmin(losses)) + 1


def batches_by_length(lengths: Ints, rng: np.random.Generator) -> list[tuple[Ints, float]]:
    """Shuffle texts into batches of about as many symbols each, and give each batch's symbols over the mean.

    A batch takes as many steps as its longest text. So the long texts go together, in classes within which their
    lengths differ by a factor of 2 at most.
    """
    symbols = lengths + 1
    batch_symbols = _BATCH_TEXTS * symbols.mean()
    classes = np.ceil(np.log2(np.maximum(lengths / _SHORT_TEXT_SIGNS, 1))).astype(np.int64)
    drawn = []
    for texts in partition(classes):
        count = min(math.ceil(symbols[texts].sum() / batch_symbols), len(texts))
        drawn += np.array_split(rng.permutation(texts), count)
    mean_symbols = symbols.sum() / len(drawn)
    return [(drawn[index], symbols[drawn[index]].sum() / mean_symbols) for index in rng.permutation(len(drawn))]


@torch.no_grad()
def _held_out_loss(network: Network, intact: Corpus) -> float:
    """Return the cross-entropy in nats per symbol, from batches of texts of like lengths."""
    texts = intact.select(np.argsort(intact.lengths, kind="stable"))
    parts = [texts[first:last] for first, last in batches(texts.offsets, _SCORED_AT_ONCE)]
    symbols = [len(part.codes) + len(part) for part in parts]
    return float(np.average([network.loss(part).item() for part in parts], weights=symbols))
