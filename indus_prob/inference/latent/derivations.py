"""Single derivations of a grammar, on the CPU: whether they end, the best one, and random ones."""

from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints, RowSampler, offsets_of
from indus_prob.inference.devices import to_host
from indus_prob.inference.latent.rules import Forks
from indus_prob.inference.lattice import Lattice


class Derivation(NamedTuple):
    """A symbol, and the sign or the derivations below it."""

    symbol: int
    children: "int | list[Derivation]"


def _arrays(grammar: Forks) -> list[Floats]:
    """In double precision, and with rounding taken out, which a grammar on the edge of ending would magnify."""
    tables = (grammar.root, grammar.emit, grammar.unary, grammar.branch, grammar.left, grammar.right)
    root, emit, unary, branch, left, right = (to_host(table).astype(np.float64) for table in tables)
    rules = emit.sum(2, keepdims=True) + unary.sum(2, keepdims=True) + branch.sum(2, keepdims=True)
    draws = [table / table.sum(2, keepdims=True) for table in (root, left, right)]
    return [draws[0], emit / rules, unary / rules, branch / rules, *draws[1:]]


def ending_probabilities(grammar: Forks) -> Floats:
    """The chance that each symbol's derivation is finite, `[members, symbols, 1]`: a least fixed point, by Newton."""
    _, emit, unary, branch, left, right = _arrays(grammar)
    ends = np.zeros((*emit.shape[:2], 1))
    for _ in range(200):
        lefts, rights = left @ ends, right @ ends
        excess = emit.sum(2, keepdims=True) + unary @ ends + branch @ (lefts * rights) - ends
        if np.abs(excess).max() < 1e-14:
            break
        slope = unary + branch @ (rights * left + lefts * right)
        ends = np.minimum(ends + np.linalg.solve(np.eye(emit.shape[1]) - slope, excess), 1)
    return ends


def ending_masses(grammar: Forks) -> Floats:
    """The probability that each member gives to derivations which end, and so to texts."""
    return (_arrays(grammar)[0] @ ending_probabilities(grammar))[:, 0, 0]


def draw_texts(grammar: Forks, members: Ints, rng: np.random.Generator, longest: int) -> Lattice:
    """A text from each of these members, among the derivations that end, cut off after `longest` signs."""
    root, emit, unary, branch, left, right = _arrays(grammar)
    ends = ending_probabilities(grammar)
    row, (_, symbols, signs), forks, count = ends.transpose(0, 2, 1), emit.shape, left.shape[1], len(members)
    rules = np.concatenate([emit, unary * row, branch * ((left @ ends) * (right @ ends)).transpose(0, 2, 1)], 2)
    draw_root, draw_rule, draw_left, draw_right = (
        RowSampler(table, rng) for table in (root * row, rules, left * row, right * row)
    )

    # An item is a member's symbol, or a sign written as its complement.
    items, owners = members * symbols + draw_root(members), np.arange(count)
    finished = [(owners[:0], items[:0])]
    while len(items):
        waiting = np.flatnonzero(items >= 0)
        member, rule = items[waiting] // symbols, draw_rule(items[waiting])
        items[waiting] = np.where(rule < signs, ~rule, member * symbols + rule - signs)
        forked = rule >= signs + symbols
        member, places = member[forked], waiting[forked]
        fork = member * forks + rule[forked] - signs - symbols
        items[places] = member * symbols + draw_right(fork)
        items = np.insert(items, places, member * symbols + draw_left(fork))
        owners = np.insert(owners, places, owners[places])
        within = np.arange(len(owners)) - np.searchsorted(owners, owners) < longest  # each item gives a sign at least
        items, owners = items[within], owners[within]
        done = (np.bincount(owners[items >= 0], minlength=count) == 0)[owners]
        finished.append((owners[done], ~items[done]))
        items, owners = items[~done], owners[~done]
    owners, codes = map(np.concatenate, zip(*finished, strict=True))
    return Lattice(codes[np.argsort(owners, kind="stable")], offsets_of(np.bincount(owners, minlength=count)), signs)


def best_derivation(grammar: Forks, shares: Floats, signs: list[int]) -> tuple[float, int, Derivation | None]:
    """Viterbi's CKY: the log probability, the member and the derivation, if the text has one.

        direct[i, j][A] = max over forks f and splits k of branch[A, f] · lefts[i, k][f] · rights[k, j][f]

    `best` is `direct` after any unary rules, and `lefts` and `rights` are `best` as each fork's children. Each is
    `[members, symbols or forks]`.
    """
    with np.errstate(divide="ignore"):
        root, emit, unary, branch, left, right = map(np.log, _arrays(grammar))
    direct: dict[tuple[int, int], Floats] = {}
    best, lefts, rights = dict(direct), dict(direct), dict(direct)

    def through(table: Floats, values: Floats) -> Floats:
        return (table + values[:, None]).max(2)

    def splits(start: int, end: int) -> Floats:
        return np.stack([lefts[start, middle] + rights[middle, end] for middle in range(start + 1, end)])

    for width in range(1, len(signs) + 1):
        for start in range(len(signs) - width + 1):
            span = (start, start + width)
            direct[span] = values = emit[..., signs[start]] if width == 1 else through(branch, splits(*span).max(0))
            while ((raised := through(unary, values)) > values).any():
                values = np.maximum(values, raised)
            best[span], lefts[span], rights[span] = values, through(left, values), through(right, values)
    scores = root[:, 0] + best.get((0, len(signs)), -np.inf) + np.log(shares)[:, None]
    member, top = (int(index) for index in np.unravel_index(scores.argmax(), scores.shape))

    def pick(table: Floats, row: int, values: Floats) -> int:
        return int((table[member, row] + values[member]).argmax())

    def trace(symbol: int, start: int, end: int) -> Derivation:
        if best[start, end][member, symbol] > direct[start, end][member, symbol]:
            return Derivation(symbol, [trace(pick(unary, symbol, best[start, end]), start, end)])
        if end - start == 1:
            return Derivation(symbol, signs[start])
        fork = pick(branch, symbol, splits(start, end).max(0))
        middle = start + 1 + int(splits(start, end)[:, member, fork].argmax())
        sides = ((left, (start, middle)), (right, (middle, end)))
        return Derivation(symbol, [trace(pick(table, fork, best[span]), *span) for table, span in sides])

    return float(scores.max()), member, trace(top, 0, len(signs)) if scores.max() > -np.inf else None
