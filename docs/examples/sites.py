"""In plain Pyro: how far does Harappa's chain lie from Mohenjo-daro's? python sites.py m77 [STEPS]."""

import sys

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import SVI, Predictive, Trace_ELBO, autoguide

import indus_prob as ip
from indus_prob.distributions import MarkovChain


def by_site(corpora: dict[str, ip.Corpus], size: int, rank: int = 8) -> None:
    """The sites share one chain, and each shifts the log odds of every sign by a draw of the deviation `spread`."""
    bias = pyro.sample("bias", dist.Normal(0.0, 2.0).expand([size]).to_event(1))
    before, after = pyro.sample("vectors", dist.Normal(0.0, 0.7).expand([2, size, rank]).to_event(3))
    spread = pyro.sample("spread", dist.HalfNormal(0.5))
    for site, corpus in corpora.items():
        shift = pyro.sample(f"shift at {site}", dist.Normal(0.0, 1.0).expand([size]).to_event(1))
        with pyro.plate(f"texts of {site}", len(corpus)):
            pyro.sample(site, MarkovChain(logits=bias + spread * shift + before @ after.T), obs=corpus)


pyro.set_rng_seed(0)
whole = ip.clean(ip.read_corpus(sys.argv[1])).corpus
for label, sites in (
    ("as found", whole.metadata["site"]),
    ("shuffled", whole.metadata["site"][torch.randperm(len(whole))]),
):
    pyro.clear_param_store()
    data = ({site: whole.select(sites == site) for site in ("Harappa", "Mohenjo-daro")}, len(whole.signs) + 1)
    svi = SVI(by_site, guide := autoguide.AutoNormal(by_site), pyro.optim.Adam({"lr": 0.03}), Trace_ELBO())
    for _ in range(int(sys.argv[2]) if sys.argv[2:] else 1000):
        svi.step(*data)
    spread = Predictive(by_site, guide=guide, num_samples=50, return_sites=["spread"])(*data)["spread"]
    print(f"Sites {label}: spread {spread.mean():.2f}")
