"""Refusing a program that cannot be fitted, or whose figures would be wrong, with one message that says why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
import torch
from pyro.poutine.trace_struct import Trace
from pyro.util import check_site_shape
from torch import Tensor

from indus_prob.corpus.cleaning import repeated
from indus_prob.corpus.corpus import Corpus
from indus_prob.distributions import Average, Backoff, MarkovChain, TextDistribution, Texts
from indus_prob.distributions.base import DenseDistribution
from indus_prob.families.program.binding import TEXTS, BoundProgram, latent_sites, sites_of, values_of
from indus_prob.families.program.networks import count_unregistered, evaluation_mode
from indus_prob.families.program.observations import Row
from indus_prob.notes import Caution

_KINDS = "a MarkovChain, Backoff, HiddenMarkov, Grammar or Average from indus_prob.distributions"
_FEW_COPIES = 0.03
_SAME_TEXTS = 0.9
"""The share of one corpus that must stand in another for the two to be taken as the same texts."""


def check_draw(
    program: BoundProgram, values: Mapping[str, Tensor] | None = None, allows_discrete: bool = True
) -> tuple[Row, Trace]:
    """Run the function once, and check its sites, what it returns, and that every training text is possible."""
    returned, trace = program.run(values)
    for name, site in sites_of(trace).items():
        _check_site(program, name, site, allows_discrete)
    row = check_returned(program, returned)
    with program.blaming(), torch.no_grad():
        impossible = (~program.observations.log_likelihoods(row).isfinite()).nonzero()
    if len(impossible):
        corpus, text = program.observations.corpus, int(impossible[0])
        raise program.refusal(
            f"gives no probability to {len(impossible):,} training texts, such as {corpus.ids[text]} "
            f"({corpus[text][:60]}). Look for a probability of 0, also where a text starts or ends, or leave "
            "those texts out."
        )
    return row, trace


def check_deterministic(program: BoundProgram, trace: Trace) -> list[str]:
    """Refuse randomness that inference cannot see, and return cautions for whatever else would mislead."""
    values = values_of(latent_sites(trace))
    with evaluation_mode(), program.blaming():
        rows = [program.row_of(program.run(values)[0]) for _ in range(2)]
        first, second = map(program.observations.first_batch, rows)
    if not agree(first, second):
        raise program.refusal(
            "gives another distribution at each call, with the same values of its sites. Draw random numbers by "
            "pyro.sample, register each network with pyro.module, and use nn.Dropout for dropout."
        )
    notes: list[str] = []
    if count := count_unregistered(first):
        notes.append(
            Caution(f"{count} of the program's weight tensors are not trained, since no pyro.module registers them.")
        )
    if isinstance(rows[0][0], Backoff):
        with evaluation_mode(), program.blaming():
            notes += _check_backoffs(program, cast(Sequence[Backoff], rows[0]))
    return notes


def _check_backoffs(program: BoundProgram, row: Sequence[Backoff]) -> Iterator[str]:
    """Refuse a method that is wrongly marked `local`, and warn of each way round the cross-validation."""
    if not row[0].is_truly_local():
        raise program.refusal(
            f"smooths with {type(row[0].smoothing).__name__}, which is marked `local` but looks at more than one "
            "context's counts. Remove that mark."
        )
    training = program.observations.corpus
    counted = {id(backoff.corpus): backoff.corpus for backoff in row}.values()
    if any(corpus is not training and not set(corpus) <= set(training) for corpus in counted):
        yield Caution("a Backoff counts texts that are not training texts. If any is a test text, its score flatters.")
    copies = np.mean(np.concatenate([repeated(corpus) for corpus in counted]))
    if copies > _FEW_COPIES:
        yield Caution(
            f"{copies:.0%} of the counted texts repeat an earlier one, so smoothing that is learnt from them expects "
            "copies, and is too weak for new texts. For those, train with --step repeated."
        )
    base = row[0].base
    if base is not None and base.dim() > 1 and not base.requires_grad:
        of_another_draw = cast(Backoff, program.row_of(program.run()[0])[0]).base
        if of_another_draw is not None and torch.equal(base, of_another_draw):
            yield Caution(
                "the base of the Backoff is fixed, and is not cross-validated. If it was estimated from the training "
                "texts, they are evidence for themselves through it."
            )


def agree(one: Tensor, other: Tensor) -> bool:
    """Return whether two runs gave the same log likelihoods, but for the rounding of a GPU."""
    return torch.allclose(one, other, rtol=1e-5, atol=1e-5)


def _check_site(program: BoundProgram, name: str, site: dict[str, Any], allows_discrete: bool) -> None:
    if name == TEXTS:
        raise program.refusal(f"has a site `{TEXTS}`, which is where the corpus is observed. Rename it.")
    if site["is_observed"] and _are_training_texts(site["value"], program.observations.corpus):
        raise program.refusal(
            f"observes the training texts at the site `{name}`. `fit` observes them itself, under the distribution "
            "that is returned, so they would count twice. Remove that statement."
        )
    if not site["is_observed"] and site["fn"].support.is_discrete and not allows_discrete:
        raise program.refusal(
            f"has the discrete site `{name}`, which has no gradient. Sum it out, as `Average` does for a choice of "
            "distribution for each text, or bring a guide."
        )
    try:
        site["log_prob"] = site["fn"].log_prob(site["value"])
    except ValueError:
        raise program.refusal(f"has a value outside its distribution's support at the site `{name}`.") from None
    if not _has_declared_shape(site):
        raise program.refusal(
            f"has the site `{name}` with the batch shape {tuple(site['fn'].batch_shape)}, which no plate declares. "
            "Add `.to_event(n)` or a `pyro.plate`."
        )
    if site["log_prob"].isnan().any():
        raise program.refusal(f"has a density of NaN at the site `{name}`. Check its parameters.")


def _has_declared_shape(site: Any) -> bool:
    """Return whether plates account for every dimension of a site's log density."""
    dimensions = site["log_prob"].dim()
    try:
        check_site_shape(site, max_plate_nesting=dimensions + 16)
    except ValueError:
        return False
    return bool(dimensions <= max((-frame.dim for frame in site["cond_indep_stack"]), default=0))


def _are_training_texts(value: object, training: Corpus) -> bool:
    """Return whether observed texts are largely training texts, or hold most of those. Other texts may be observed."""
    if isinstance(value, Texts) and value.store.corpus is not None:
        value = value.to_corpus()
    if not isinstance(value, Corpus) or not len(value):
        return False
    observed, known = set(value), set(training)
    return len(observed & known) >= _SAME_TEXTS * min(len(observed), len(known))


def check_returned(program: BoundProgram, returned: object) -> Row:
    """Check that the function returned a distribution over its signs, or one for each group, and return the row."""
    grouping = program.observations.grouping
    is_list = isinstance(returned, list | tuple) and grouping is not None
    for distribution in returned if is_list else [returned]:  # type: ignore[attr-defined]
        _check_distribution(program, distribution, (len(grouping.names),) if grouping and not is_list else ())
    row = program.row_of(returned)
    if grouping is not None and len(row) != len(grouping.names):
        raise program.refusal(f"returned {len(row)} distributions for {len(grouping.names)} groups. Give one for each.")
    if len({isinstance(distribution, Backoff) for distribution in row}) > 1:
        raise program.refusal("returned a Backoff for some groups only. Return one for all, or for none.")
    return row


def _check_distribution(program: BoundProgram, returned: object, allowed_batch: tuple[int, ...]) -> None:
    signs = program.observations.corpus.signs
    if not isinstance(returned, TextDistribution):
        shape = f" of the shape {tuple(returned.shape)}" if isinstance(returned, Tensor) else ""
        raise program.refusal(f"returned {type(returned).__name__}{shape}. Return {_KINDS}.")
    name = type(returned).__name__
    if returned.size != len(signs):
        raise program.refusal(
            f"returned a {name} over {returned.size:,} signs{_shapes(returned)}, but len(signs) is {len(signs):,}. "
            f"The list has {signs.describe_size()}. A chain's axes have len(signs) + 1 cells, and emissions len(signs)."
        )
    batch = tuple(returned.batch_shape)
    if batch not in ((), allowed_batch):
        if allowed_batch:
            remedy = f"Return a row of {allowed_batch[0]}, one for each group, and give a MarkovChain its `order`."
        elif isinstance(returned, MarkovChain) and returned.order == 1:
            remedy = f"Return one distribution. A chain's axes must all have the size {len(signs) + 1:,}."
        else:
            remedy = "Return one distribution: an `Average` of a row, or a row with @ip.program(by=COLUMN)."
        raise program.refusal(f"returned a {name} with the batch shape {batch}{_shapes(returned)}. {remedy}")
    if returned.signs not in (None, signs):
        raise program.refusal("returned a distribution over another sign list. Make it with the `signs` it is given.")


def _shapes(distribution: TextDistribution) -> str:
    if not isinstance(distribution, DenseDistribution):
        return ""
    batch = (distribution.members if isinstance(distribution, Average) else distribution).parameter_shape
    tensors = distribution.parameters.tensors.values()
    return ", of the shape " + ", ".join(str((*batch, *tensor.shape[1:])) for tensor in tensors)
