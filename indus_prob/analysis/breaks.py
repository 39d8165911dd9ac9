"""The test of broken edges: cut signs from an edge of held-out objects' texts, and restore the whole text."""

import csv
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from indus_prob.analysis.conformal import COPIES_FLATTER, conformal_sets
from indus_prob.analysis.damage import Cut, damage, edge_cut, lone_signs, other_damage
from indus_prob.analysis.deletion import log_probs_given_damage
from indus_prob.analysis.evaluation import Evaluation, Trainer
from indus_prob.analysis.held_out_gaps import right_readings
from indus_prob.analysis.splits import fold_splits, shuffled_folds
from indus_prob.arrays import Bools, Floats, Ints
from indus_prob.corpus.cleaning import complete, objects_of
from indus_prob.corpus.corpus import Corpus
from indus_prob.encoding import sign_ids
from indus_prob.errors import InputError, NotApplicable
from indus_prob.models.base import Model
from indus_prob.models.damage_kinds import DAMAGE_KINDS, damage_kinds
from indus_prob.models.results import Restorations
from indus_prob.notes import attributed
from indus_prob.progress import track

COLUMNS = ("id", "fold", "cut_start", "cut_end")
_MOST_SIGNS = 20_000
"""How many of a fold's signs are deleted alone, to test the conformal sets."""


class Breaks(NamedTuple):
    """For each line of a corpus: its fold, and how many signs to cut from its start and from its end."""

    folds: Ints
    starts: Ints
    ends: Ints

    def cuts(self, text: int, length: int) -> list[Cut]:
        """Return the cuts of one line, which has `length` signs."""
        from_start, from_end = int(self.starts[text]), int(self.ends[text])
        edges = (Cut(0, from_start, passage=True), Cut(length - from_end, from_end, passage=True))
        return [cut for cut in edges if cut.length]


def random_breaks(corpus: Corpus, folds: int, seed: int) -> Breaks:
    """Deal the objects into folds, and cut each whole text of three or more signs at one random edge."""
    objects = objects_of(corpus)
    object_count = int(objects.max()) + 1
    if object_count < min(folds, len(corpus)):
        raise NotApplicable(
            f"{folds} folds need at least {folds} objects, and object_id names {object_count}. Correct it."
        )
    line_folds = shuffled_folds(object_count, folds, seed)[objects]
    breaks = Breaks(line_folds, np.zeros_like(line_folds), np.zeros_like(line_folds))
    rng = np.random.default_rng(seed)
    for text in np.flatnonzero(complete(corpus) & (corpus.lengths >= 3)):
        at_start = bool(rng.integers(2))
        edge = breaks.starts if at_start else breaks.ends
        edge[text] = edge_cut(corpus.lengths[text], at_start, rng).length
    return breaks


def held_out(breaks: Breaks, test: Bools) -> Breaks:
    """Keep the cuts of the `test` lines alone, and make those lines one fold and all others a second."""
    return Breaks(np.where(test, 0, 1), breaks.starts * test, breaks.ends * test)


def read_breaks(path: Path, corpus: Corpus, max_gap: int) -> Breaks:
    """Read a CSV file with `COLUMNS` and a row for each line of the corpus. Rows for other lines are ignored."""
    rows = _read_rows(path)
    text_numbers = _numbers_by_id(corpus.ids)
    row_numbers = _numbers_by_id([row["id"].strip() for row in rows])
    missing = [label for label, repeat in text_numbers if (label, repeat) not in row_numbers]
    if missing:
        raise InputError(f"{path}: it has no row for {len(missing):,} lines, such as {missing[0]}. Give each a fold.")
    is_whole = complete(corpus)
    table = np.zeros((len(corpus), 3), np.int64)
    for (label, repeat), text in text_numbers.items():
        row = row_numbers[label, repeat]
        where = f"{path}, line {row + 2}"
        cells = [rows[row][name].strip() for name in COLUMNS[1:]]
        if not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
            raise InputError(f"{where}: the fold and the cuts must be whole numbers. Write 0 for no cut.")
        fold, start, end = map(int, cells)
        if (start or end) and not is_whole[text]:
            raise InputError(f"{where}: {label} is not a whole text that is read for certain. Write 0 for its cuts.")
        if (start or end) and (start + end >= corpus.lengths[text] or max(start, end) > max_gap):
            raise InputError(f"{where}: a cut must leave a sign, and take at most {max_gap}. Shorten it.")
        table[text] = fold, start, end
    breaks = Breaks(*table.T)
    if len(set(breaks.folds)) < 2:
        raise InputError(f"{path}: all the lines are in one fold. Give two or more.")
    return breaks


def _read_rows(path: Path) -> list[dict[str, str]]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as handle:
            rows = list(csv.DictReader(handle, restval=""))
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: cannot read the breaks ({error}). Check the path and the file.") from error
    if not rows or not set(COLUMNS) <= set(rows[0]):
        raise InputError(f"{path}, line 1: the file needs the columns {', '.join(COLUMNS)}, and rows under them.")
    return rows


def _numbers_by_id(ids: list[str]) -> dict[tuple[str, int], int]:
    """Map each id, with how often it has occurred before, to its index. Lines may share an id."""
    repeats: Counter[str] = Counter()
    numbers = {}
    for number, label in enumerate(ids):
        numbers[label, repeats[label]] = number
        repeats[label] += 1
    return numbers


def restore_breaks(
    train: Trainer, corpus: Corpus, breaks: Breaks, max_gap: int, seed: int = 0, coverage: float | None = None
) -> Evaluation:
    """Cross-validate the restoration of broken edges.

    Each measure is also kept for the texts `seen_` whole in training, the `new_` ones, and each edge. With a
    `coverage`, the trainer must calibrate, and its conformal sets are tested on every kind of gap.
    """
    evaluation = Evaluation.of(corpus, *breaks)
    is_whole = complete(corpus)
    is_cut = breaks.starts + breaks.ends > 0
    for fold, split in enumerate(track(fold_splits(breaks.folds), "Folds")):
        texts = np.flatnonzero(split.test & is_cut)
        if not len(texts):
            continue
        model = train(corpus.select(split.train))
        evaluation.notes += [attributed(f"Fold {fold + 1}", note) for note in model.notes if COPIES_FLATTER not in note]
        training_texts = set(corpus.select(split.train & is_whole))
        test = corpus.select(texts).unnamed()
        is_seen = np.array([text in training_texts for text in test])
        _test_edges(model, test, texts, is_seen, breaks, max_gap, evaluation)
        if coverage is not None:
            whole = np.flatnonzero(split.test & is_whole)
            rng = np.random.default_rng([seed, fold])
            _test_sets(model, corpus.select(whole).unnamed(), whole, coverage, rng, evaluation)
    return evaluation


def _test_edges(
    model: Model, test: Corpus, texts: Ints, is_seen: Bools, breaks: Breaks, max_gap: int, into: Evaluation
) -> None:
    """Cut and restore the texts of `test`, whose indices in the whole corpus are `texts`."""
    plan = [(row, breaks.cuts(text, test.lengths[row])) for row, text in enumerate(texts.tolist())]
    restored = model.restore(damage(test, plan).corpus, 5, candidates=0, max_gap=max_gap)
    is_right = right_readings(restored, test)
    stated = restored.probabilities[:, 0].numpy()
    measures = {
        "top_1": is_right[:, 0],
        "stated": stated,
        "top_5": is_right.any(1),
        "bits": -log_probs_given_damage(model, test, restored.posterior.log_prob) / np.log(2),
    }
    if model.calibration_record.hits is not None:
        measures["hit_rate"] = _hit_rates(restored, model)
    subsets = {
        "": np.ones_like(is_seen),
        "seen_": is_seen,
        "new_": ~is_seen,
        "start_": breaks.starts[texts] > 0,
        "end_": breaks.ends[texts] > 0,
    }
    for prefix, subset in subsets.items():
        for name, values in measures.items():
            counted = subset & ~np.isnan(values)
            into.add(prefix + name, texts[counted], values[counted].astype(float))
    into.add_stated(stated, is_right[:, 0].astype(float))
    into.approximate |= bool(restored.posterior.approximate.any())


def _hit_rates(restored: Restorations, model: Model) -> Floats:
    return model.calibration_record.hit_rates(restored.corpus, restored.lattice, restored.posterior.reading_log_probs)


def _test_sets(
    model: Model, whole: Corpus, texts: Ints, coverage: float, rng: np.random.Generator, into: Evaluation
) -> None:
    """Damage whole texts in every way, and test the conformal sets and hit rates in each group of gaps."""
    damaged = damage(whole, [*lone_signs(whole, _MOST_SIGNS, rng), *other_damage(whole, rng)])
    restored = model.restore(damaged.corpus, 1, candidates=0)
    lattice = restored.lattice
    sets = conformal_sets(model, lattice, coverage)
    true_signs = sign_ids(whole.signs.signs, model.signs)[damaged.adjacent]
    member_gaps = np.repeat(sets.gaps, sets.sizes)
    measures = {
        "coverage": np.bincount(member_gaps, sets.signs == true_signs[member_gaps], len(true_signs)),
        "set_size": sets.sizes,
        "hit_rate": _hit_rates(restored, model)[lattice.gap_texts],
        "right": right_readings(restored, whole.select(damaged.sources))[lattice.gap_texts, 0],
    }
    kinds = damage_kinds(lattice)
    owners = texts[damaged.sources[lattice.gap_texts]]
    for number, kind in enumerate(DAMAGE_KINDS):
        for name, values in measures.items():
            counted = (kinds == number) & ~np.isnan(values)
            into.add(f"{kind.key}_{name}", owners[counted], values[counted].astype(float))
