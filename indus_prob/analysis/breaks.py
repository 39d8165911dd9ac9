"""The test of broken edges: cut signs from an edge of held-out objects' texts, and restore the whole text."""

import csv
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.conformal import COPIES_FLATTER
from indus_prob.analysis.damage import GROUPS, Cut, damage, edge_cut, groups_of, lone_signs, other_damage
from indus_prob.analysis.evaluation import Evaluation, Trainer
from indus_prob.analysis.splits import fold_splits, shuffled_folds
from indus_prob.analysis.trials import hit_rates_of, right_readings, sets_of
from indus_prob.arrays import Ints
from indus_prob.corpus.cleaning import complete, objects_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import sign_ids
from indus_prob.errors import InputError, NotApplicable
from indus_prob.inference.devices import to_host
from indus_prob.models.base import Model
from indus_prob.notes import attributed
from indus_prob.progress import track

COLUMNS = ("id", "fold", "cut_start", "cut_end")
_MOST_SIGNS = 20_000


class Breaks(NamedTuple):
    """For each line of a corpus: its fold, and how many signs to cut from its start and from its end."""

    folds: Ints
    starts: Ints
    ends: Ints

    def cuts(self, text: int, length: int) -> list[Cut]:
        """Those of one line."""
        start, end = int(self.starts[text]), int(self.ends[text])
        return [cut for cut in (Cut(0, start, True), Cut(length - end, end, True)) if cut.length]


def random_breaks(corpus: Corpus, folds: int, seed: int) -> Breaks:
    """An object's lines share a fold. Each whole text of three or more signs is cut at one edge."""
    objects, rng = objects_of(corpus), np.random.default_rng(seed)
    if (count := objects.max() + 1) < min(folds, len(corpus)):
        raise NotApplicable(f"{folds} folds need at least {folds} objects, and object_id names {count}. Correct it.")
    dealt = shuffled_folds(int(objects.max()) + 1, folds, seed)[objects]
    breaks = Breaks(dealt, np.zeros_like(dealt), np.zeros_like(dealt))
    for text in np.flatnonzero(complete(corpus) & (corpus.lengths >= 3)):
        at_start = bool(rng.integers(2))
        (breaks.starts if at_start else breaks.ends)[text] = edge_cut(corpus.lengths[text], at_start, rng).length
    return breaks


def read_breaks(path: Path, corpus: Corpus, max_gap: int) -> Breaks:
    """A CSV file with `COLUMNS`, and a row for each line of the corpus. Rows for other lines are passed over."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as handle:
            rows = list(csv.DictReader(handle, restval=""))
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: cannot read the breaks ({error}). Check the path and the file.") from error
    if not rows or not set(COLUMNS) <= set(rows[0]):
        raise InputError(f"{path}, line 1: the file needs the columns {', '.join(COLUMNS)}, and rows under them.")
    texts, lines, whole = _by_id(corpus.ids), _by_id([row["id"].strip() for row in rows]), complete(corpus)
    if missing := [label for label, number in texts if (label, number) not in lines]:
        raise InputError(f"{path}: it has no row for {len(missing):,} lines, such as {missing[0]}. Give each a fold.")
    table = np.zeros((len(corpus), 3), np.int64)
    for key, text in texts.items():
        cells, where = [rows[lines[key]][name].strip() for name in COLUMNS[1:]], f"{path}, line {lines[key] + 2}"
        if not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
            raise InputError(f"{where}: the fold and the cuts must be whole numbers. Write 0 for no cut.")
        table[text] = _, start, end = list(map(int, cells))
        if (start or end) and not whole[text]:
            raise InputError(f"{where}: {key[0]} is not a whole text that is read for certain. Write 0 for its cuts.")
        if (start or end) and (start + end >= corpus.lengths[text] or max(start, end) > max_gap):
            raise InputError(f"{where}: a cut must leave a sign, and take at most {max_gap}. Shorten it.")
    if len(set(table[:, 0])) < 2:
        raise InputError(f"{path}: all the lines are in one fold. Give two or more.")
    return Breaks(*table.T)


def _by_id(ids: list[str]) -> dict[tuple[str, int], int]:
    """Each one's place, by its id and how often that id has stood before."""
    before: Counter[str] = Counter()
    places = {}
    for place, label in enumerate(ids):
        places[label, before[label]] = place
        before[label] += 1
    return places


def restore_breaks(
    train: Trainer, corpus: Corpus, breaks: Breaks, max_gap: int, seed: int = 0, coverage: float | None = None
) -> Evaluation:
    """Each measure is also kept for the texts `seen_` whole in training, the `new_` ones, and each edge.

    With a `coverage`, the trainer must calibrate, and the sets are tried on every kind of gap in each fold's texts.
    """
    result, whole = Evaluation(len(corpus)), complete(corpus)
    for number, split in enumerate(track(fold_splits(breaks.folds), "Folds")):
        texts = np.flatnonzero(split.test & (breaks.starts + breaks.ends > 0))
        if not len(texts):
            continue
        model, known = train(corpus.select(split.train)), set(corpus.select(split.train & whole))
        result.notes += [attributed(f"Fold {number + 1}", note) for note in model.notes if COPIES_FLATTER not in note]
        test = corpus.select(texts).unnamed()
        plan = [(row, breaks.cuts(text, test.lengths[row])) for row, text in enumerate(texts.tolist())]
        found = model.restore(damage(test, plan).corpus, 5, candidates=0, max_gap=max_gap)
        right, stated = right_readings(found, test), found.probabilities[:, 0].numpy()
        scores = to_host(model.log_prob(test)) - np.nan_to_num(found.posterior.log_prob, neginf=0.0)
        measures = {
            "top_1": right[:, 0],
            "stated": stated,
            "top_5": right.any(1),
            "bits": -scores.clip(max=0) / np.log(2),
        }
        seen = np.array([text in known for text in test])
        parts = {"seen_": seen, "new_": ~seen, "start_": breaks.starts[texts] > 0, "end_": breaks.ends[texts] > 0}
        for prefix, own in {"": np.ones_like(seen), **parts}.items():
            for name, values in measures.items():
                result.add(prefix + name, texts[own], values[own].astype(float))
        result.add_stated(stated, right[:, 0].astype(float))
        result.approximate |= bool(found.posterior.approximate.any())
        if coverage is not None:
            held = np.flatnonzero(split.test & whole)
            _try_sets(
                model, corpus.select(held).unnamed(), held, coverage, np.random.default_rng([seed, number]), result
            )
    return result


def _try_sets(
    model: Model, whole: Corpus, texts: Ints, coverage: float, rng: np.random.Generator, into: Evaluation
) -> None:
    damaged = damage(whole, [*lone_signs(whole, _MOST_SIGNS, rng), *other_damage(whole, rng)])
    found = model.restore(damaged.corpus, 1, candidates=0)
    lattice, sets = found.lattice, sets_of(model, found.lattice, coverage)
    gaps, truth = np.repeat(sets.gaps, sets.sizes), sign_ids(whole.signs.signs, model.signs)[damaged.adjacent]
    measures = {
        "coverage": np.bincount(gaps, sets.signs == truth[gaps], len(truth)),
        "set_size": sets.sizes,
        "hit_rate": hit_rates_of(model, lattice)[lattice.gap_texts],
        "right": right_readings(found, whole.select(damaged.sources))[lattice.gap_texts, 0],
    }
    groups, owners = groups_of(lattice), texts[damaged.sources[lattice.gap_texts]]
    for number, group in enumerate(GROUPS):
        for name, values in measures.items():
            own = (groups == number) & ~np.isnan(values)
            into.add(f"{group.key}_{name}", owners[own], values[own].astype(float))
