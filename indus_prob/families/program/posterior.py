"""What follows from each kept draw by itself: credible intervals for readings, and the data that ArviZ takes."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from indus_prob.arrays import Floats, Ints
from indus_prob.errors import InputError
from indus_prob.families.grouped import split_by_group
from indus_prob.families.program.binding import TEXTS
from indus_prob.families.program.convergence import LOG_LIKELIHOOD
from indus_prob.families.program.keeping import MixtureOfDraws
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.engine import component_log_probs
from indus_prob.inference.lattice import Lattice
from indus_prob.models.credible import Interval, central_bounds
from indus_prob.models.groups import NO_GROUP
from indus_prob.models.results import Restorations


def log_probs_by_draw(parts: Sequence[MixtureOfDraws], shares: Floats, lattice: Lattice, budget: int) -> Floats:
    """Return `[draws, texts]`, with each text under its own group, or else under all by their `shares`."""

    def under(part: MixtureOfDraws, texts: Lattice) -> Floats:
        log_weights = to_host((part.shares * part.draws).log())
        log_joints = component_log_probs(part.engine, texts, budget) + log_weights[:, None]
        return np.asarray(logsumexp(log_joints.reshape(part.draws, -1, len(texts)), 1))

    log_probs = np.zeros((parts[0].draws, len(lattice)))
    for group, texts, batch in split_by_group(lattice):
        if group == NO_GROUP:
            log_probs[:, texts] = logsumexp([under(part, batch) for part in parts], 0, shares[:, None, None])
        else:
            log_probs[:, texts] = under(parts[group], batch)
    return log_probs


def reading_intervals(
    parts: Sequence[MixtureOfDraws], shares: Floats, restored: Restorations, level: float, budget: int
) -> list[list[Interval]]:
    """Work out each reading's probability exactly under each draw, and take the central interval."""
    log_probs = restored.posterior.reading_log_probs
    texts, ranks = np.nonzero(log_probs > -np.inf)
    readings = restored.lattice.spelt(restored.posterior.fills, texts, ranks)
    of_texts = log_probs_by_draw(parts, shares, restored.lattice, budget)[:, texts]
    of_readings = log_probs_by_draw(parts, shares, readings, budget)
    # What the gaps' own weights add to a reading is the same under every draw.
    gap_weights = log_probs[texts, ranks] - logsumexp(of_readings, 0) + logsumexp(of_texts, 0)
    by_draw = np.exp(of_readings - np.nan_to_num(of_texts, neginf=0.0) + gap_weights).clip(max=1)
    means = np.exp(log_probs[texts, ranks]).tolist()
    intervals: list[list[Interval]] = [[] for _ in range(len(restored))]
    for text, mean, low, high in zip(texts.tolist(), means, *central_bounds(by_draw, level), strict=True):
        intervals[text].append(Interval(mean, low, high))
    return intervals


def inference_data(draws: Mapping[str, Floats], kept: Ints, log_likelihoods: Floats) -> Any:
    """Give ArviZ the `kept` draws, as many from each chain, with their `log_likelihoods`, `[kept, texts]`."""
    try:
        import arviz
    except ImportError as error:
        raise InputError("to_arviz() needs ArviZ. Install it, or indus-prob's `notebooks` extra.") from error
    length = draws[LOG_LIKELIHOOD].shape[1]
    by_chain = [np.flatnonzero(kept // length == chain) for chain in np.unique(kept // length)]
    places = np.stack([of_chain[: min(map(len, by_chain))] for of_chain in by_chain])
    chains, steps = np.divmod(kept[places], length)
    groups: dict[str, Any] = {
        "posterior": {name: values[chains, steps] for name, values in draws.items() if name != LOG_LIKELIHOOD},
        "log_likelihood": {TEXTS: log_likelihoods[places].astype(np.float64)},
    }
    if "posterior" in inspect.signature(arviz.from_dict).parameters:  # before ArviZ 1
        return arviz.from_dict(**groups, dims={TEXTS: ["text"]})
    return arviz.from_dict(groups, dims={TEXTS: ["text"]})
