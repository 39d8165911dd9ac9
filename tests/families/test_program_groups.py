"""Programs by group, against brute force and planted differences."""

import csv
import json
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from oracles import check_restoration, enumerate_text
from scipy.stats import chisquare

import indus_prob as ip
from indus_prob.analysis.predictive import check_model
from indus_prob.distributions import Backoff, HiddenMarkov, MarkovChain
from indus_prob.smoothing import PitmanYor

pytestmark = pytest.mark.filterwarnings("ignore::indus_prob.CorpusWarning", "ignore:.*a guide's")
LINES = [("north", "a b"), ("north", "a a b"), ("north", "a b c"), ("south", "c b"), ("south", "c ? a"), ("", "b b")]
TEXTS = ["a ? c", "... b", "?{0,2} a ?{0,1}", "*a b|c", "a b", "?"]
SHARES = {"north": 0.6, "south": 0.4}


def with_sites(texts, sites):
    return replace(ip.parse_texts(texts), metadata={"site": np.array(sites, object)})


CORPUS = with_sites([text for _, text in LINES] * 3, [site for site, _ in LINES] * 3)


@ip.program(by="site", steps=20, draws=19)
def shifted(signs, groups, order=2):
    shared = pyro.sample("shared", dist.Normal(0.0, 1.0).expand([len(signs) + 1] * order).to_event(order))
    shift = pyro.sample("shift", dist.Normal(0.0, 1.0).expand([len(groups), len(signs) + 1]).to_event(2))
    return MarkovChain(logits=shared + shift.view(len(groups), *[1] * (order - 1), -1), order=order)


@ip.program(by="site", steps=10, draws=3)
def counted_apart(signs, corpus, groups):
    smoothing = PitmanYor(pyro.sample("discount", dist.Beta(2.0, 2.0)), 1.0)
    return [Backoff(corpus.select(corpus.metadata["site"] == group), 3, smoothing) for group in groups]


@ip.program(by="site", steps=5, draws=2)
def states_by_site(signs, groups):
    moves = pyro.sample("moves", dist.Dirichlet(torch.ones(len(groups), 3, 3)).to_event(2))
    return HiddenMarkov(moves, pyro.sample("emissions", dist.Dirichlet(torch.ones(2, len(signs))).to_event(1)))


@cache
def fitted(program, inference="svi"):
    return ip.fit(CORPUS, program, inference=inference)


def from_draws(model, group):
    """Return each draw's probability of a text, from the sites alone."""
    logits = model.draws["shared"][0] + model.draws["shift"][0][:, model.groups.index(group), None]
    tables = torch.from_numpy(logits).double().softmax(-1).numpy()

    def by_draw(signs):
        ids = [4, *(model.signs.ids[sign] for sign in signs), 4]
        return tables[:, ids[:-1], ids[1:]].prod(1)

    return by_draw


class InGroup:
    """A model as `check_restoration` calls it."""

    def __init__(self, model, group):
        self.model, self.group, self.signs = model, group, model.signs

    def restore(self, *arguments, **options):
        return self.model.restore(*arguments, group=self.group, **options)

    def log_prob(self, *arguments, **options):
        return self.model.log_prob(*arguments, group=self.group, **options)


@pytest.mark.parametrize("inference", ["map", "svi"])
def test_each_group_and_their_mixture_equal_brute_force(inference, tmp_path):
    fitted(shifted, inference).save(tmp_path / "m.safetensors")
    model = ip.load_model(tmp_path / "m.safetensors")
    scorers = {group: from_draws(model, group) for group in SHARES}
    check_restoration(InGroup(model, "south"), TEXTS, lambda signs: scorers["south"](signs).mean())
    check_restoration(
        InGroup(model, "east"), TEXTS, lambda signs: sum(SHARES[g] * scorers[g](signs).mean() for g in SHARES)
    )
    joint = np.array([SHARES[group] * scorers[group](("a", "b")).mean() for group in model.groups])
    assert model.memberships(["a b"])[0].tolist() == pytest.approx(joint / joint.sum(), abs=1e-5)


def test_the_likelihood_takes_each_text_in_its_own_group():
    model = fitted(shifted, "map")
    assert model.draws["log_likelihood"].item() == pytest.approx(model.log_prob(CORPUS).sum().item(), rel=1e-5)
    one_by_one = [model.log_prob(text, group=site).item() for site, text in LINES]
    assert model.log_prob(CORPUS)[: len(LINES)].tolist() == pytest.approx(one_by_one, abs=1e-5)


def test_a_row_of_automata_and_its_stepping():
    model = fitted(counted_apart, "map")
    smoothing = PitmanYor(model.draws["discount"].item(), 1.0)
    chains = {g: Backoff(CORPUS.select(CORPUS.metadata["site"] == g), 3, smoothing) for g in SHARES}

    @cache
    def score(signs):
        return sum(SHARES[group] * chains[group].log_prob([signs]).exp().item() for group in SHARES)

    check_restoration(model, TEXTS[:2], score)
    first, second = model.start(), model.advance(model.start(), torch.tensor([0]))
    assert (model.predict(first)[0, 0] + model.predict(second)[0, -1]).exp().item() == pytest.approx(
        score(("a",)), rel=1e-4
    )


def test_intervals_and_draws_follow_the_group():
    model = fitted(shifted)
    by_draw = from_draws(model, "south")
    restored = model.restore("? b", 1, group="south")
    shares = by_draw(restored[0].readings[0].signs) / sum(by_draw((sign, "b")) for sign in model.signs.signs)
    bounds = np.quantile(shares, [0.1, 0.9], method="weibull")
    assert model.restoration_intervals(restored, 0.8)[0][0][1:] == pytest.approx(bounds, abs=1e-5)

    _, readings, _, _ = enumerate_text(
        "?{0,1} b", model.signs.signs, lambda signs: model.log_prob([signs]).exp().item()
    )
    drawn = model.sample_readings("?{0,1} b", 2000)[0].readings
    counts = Counter(tuple(reading.signs) for reading in drawn)
    assert chisquare([counts[signs] for signs in readings], [2000 * p for p in readings.values()]).pvalue > 1e-4
    assert drawn[0].probability == pytest.approx(readings[tuple(drawn[0].signs)], abs=1e-5)

    share = by_draw(("c",)).mean() / (1 - by_draw(()).mean())
    assert np.mean([text == "c" for text in model.sample(3000, group="south")]) == pytest.approx(share, abs=0.035)


def test_states_are_those_of_each_text_s_group():
    model, corpus = fitted(states_by_site), CORPUS[:5]
    emissions = torch.from_numpy(model.draws["emissions"][0, 0])
    hmms = [HiddenMarkov(torch.from_numpy(moves), emissions, signs=model.signs) for moves in model.draws["moves"][0, 0]]
    expected = [hmms[model.groups.index(site)].state_posteriors(text)[0] for site, text in LINES[:5]]
    assert all(map(torch.allclose, model.state_posteriors(corpus), expected))
    assert model.decode("c b", group="south") == hmms[1].decode("c b")
    with pytest.raises(ip.InputError, match="text 6 has none that the model knows"):
        model.decode(CORPUS)


def test_a_check_draws_each_group_s_texts_from_its_own_model():
    corpus = with_sites(["a"] * 30 + ["b b b b b b"] * 10, ["north"] * 30 + ["south"] * 10)
    for model in (ip.fit(corpus, shifted, steps=40, draws=3), ip.fit(corpus, counted_apart)):
        lengths = [
            check_model(model, texts, replicas=39)["mean_length"].replicas for texts in (corpus[:30], corpus[30:])
        ]
        assert np.median(lengths[0]) < 1.5 < 3 < np.median(lengths[1])


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_over_programs_keeps_each_text_s_group(command, write):
    rows = [("north", "a a b"), ("south", "c c b"), ("north", "a b"), ("south", "c b")] * 25
    write("sites.csv", "site,text\n" + "".join(f"{site},{text}\n" for site, text in rows))
    examples = Path(__file__).parents[2] / "docs" / "examples"
    keys = ("corpus=file", "corpus.path=sites.csv", f"plugins=[{examples / 'sites.py'},{examples / 'low_rank.py'}]")
    hasty = ("model.steps=60", "model.draws=4", "model.rank=1", "evaluation.folds=2")
    command("run", "-m", "experiment=perplexity", *keys, "model=regional,low_rank", *hasty, "output=s")
    with Path("s/summary.csv").open() as handle:
        by_site, pooled = (float(row["perplexity"]) for row in csv.DictReader(handle))
    assert by_site < pooled
    assert (
        "no option model.stesp" in command("run", "-m", *keys, "model=regional,low_rank", "model.stesp=5", status=2).err
    )


def test_a_saved_program_restores_a_file_by_its_column(command, write):
    fitted(shifted).save("m.safetensors")
    printed = command(
        "restore", "-i", write("a.csv", "site,text\nsouth,? b\n"), "--model=m.safetensors", "--format=jsonl"
    )
    assert json.loads(printed.out)["log_prob"] == pytest.approx(fitted(shifted).log_prob("? b", group="south").item())


def test_mistakes_with_groups_are_refused():
    @ip.program
    def ungrouped(signs, groups):
        return MarkovChain(logits=torch.zeros(3, len(signs) + 1))

    with pytest.raises(ip.InputError, match="takes `groups`, but has no `by`"):
        ip.fit(CORPUS, ungrouped)
    with pytest.raises(ip.InputError, match=r"batch shape \(3,\).*Return a row of 2"):
        ip.fit(CORPUS, ungrouped, by="site")


def test_a_function_may_keep_keywords_that_have_the_names_of_settings():
    @ip.program(inference="map", steps=1)
    def older(signs, by=2.0, batch_size="all", groups=3):
        return MarkovChain(logits=torch.tensor([by * groups] + [0.0] * len(signs)))

    assert ip.fit(CORPUS, older, by=0.0).log_prob("").exp().item() == pytest.approx(1 / 5)


@ip.program(by="site", inference="nuts", chains=1, warmup=100, draws=150, tree_depth=5)
def pooled_unigrams(signs, groups):
    shared = pyro.sample("shared", dist.Normal(0.0, 2.0).expand([len(signs) + 1]).to_event(1))
    spread = pyro.sample("spread", dist.HalfNormal(0.5))
    liking = pyro.sample("liking", dist.Normal(0.0, 1.0).expand([len(groups), len(signs) + 1]).to_event(2))
    chains = MarkovChain(logits=shared + spread * liking, order=1)
    pyro.deterministic("difference", chains.logits[0] - chains.logits[1])
    return chains


def planted_groups(rng, spread):
    """Return two unigram sources whose logits differ by `spread`, 100 texts of each, and each text's source."""
    signs = ip.parse_texts(["a b c d e f g"]).signs.with_unknown()
    logits = torch.from_numpy(rng.normal(size=9) + rng.normal(0, spread, (2, 9)))
    truth, groups = MarkovChain(logits=logits, order=1, signs=signs), np.repeat([0, 1], 100)
    drawn = truth.draw(groups, rng)
    return truth, ip.Corpus(signs, drawn.codes, drawn.offsets), groups


def held_by_intervals(texts, groups, differences):
    sites = np.array(["x", "y"], object)[groups]
    corpus = ip.Corpus(texts.signs, texts.codes, texts.offsets, metadata={"site": sites})
    low, high = np.quantile(ip.fit(corpus, pooled_unigrams).draws["difference"][0], [0.05, 0.95], axis=0)
    return (low <= differences) & (differences <= high)


@pytest.mark.statistical
def test_intervals_cover_planted_differences_and_zero_once_the_groups_are_shuffled():
    rng, covered, hold_zero = np.random.default_rng(0), [], []
    for _ in range(8):
        truth, texts, groups = planted_groups(rng, spread=0.4)
        covered.append(held_by_intervals(texts, groups, (truth.logits[0] - truth.logits[1]).numpy()))
        hold_zero.append(held_by_intervals(texts, rng.permutation(groups), 0.0))
    print(f"90% intervals cover {np.mean(covered):.3f}; with shuffled groups {np.mean(hold_zero):.3f} hold 0")
    assert np.mean(covered) == pytest.approx(0.9, abs=0.11)
    # A shuffle may deal one group more texts of one source, so the groups can truly differ a little.
    assert np.mean(hold_zero) > 0.9 - 0.11


@pytest.mark.statistical
def test_pooling_finds_no_difference_between_groups_of_one_source():
    rng, hold_zero = np.random.default_rng(0), []
    for _ in range(8):
        _, texts, groups = planted_groups(rng, spread=0.0)
        hold_zero.append(held_by_intervals(texts, rng.permutation(groups), 0.0))
    print(f"{np.mean(hold_zero):.3f} of the 90% intervals hold 0")
    assert np.mean(hold_zero) > 0.94
