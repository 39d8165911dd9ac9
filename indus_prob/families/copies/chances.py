"""The chance that a text is a copy of a remembered one, and that it is a fresh draw from the base.

Either model below has the form `P(t) = copy(t) + fresh · base(t)`, which is all that inference needs. A text that is
itself a training line is scored with that line left out of every count.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indus_prob.arrays import Floats, Ints
from indus_prob.families.copies.process import Process
from indus_prob.models.groups import NO_GROUP


class Chances(NamedTuple):
    """Two probabilities for each text."""

    copy: Floats
    fresh: Floats


def _from_process(process: Process, copies: Ints, distinct: Ints, total: Ints) -> Chances:
    normaliser = total + process.concentration
    return Chances(process.copied(copies) / normaliser, process.fresh(distinct) / normaliser)


class OneProcess:
    """One Pitman-Yor process over all the lines."""

    def __init__(self, process: Process, text_of_line: Ints) -> None:
        self.process = process
        self.text_of_line = text_of_line
        self.counts = np.bincount(text_of_line)

    def chances(self, remembered: Ints, lines: Ints, groups: Ints) -> Chances:
        """Return the chances of copies of the `remembered` texts, with `lines` left out. In both, -1 is none."""
        is_left_out = lines >= 0
        left_out_text = np.where(is_left_out, self.text_of_line[lines], -1)
        copies = np.where(remembered < 0, 0, self.counts[remembered] - (remembered == left_out_text))
        distinct = len(self.counts) - (is_left_out & (self.counts[left_out_text] == 1))
        return _from_process(self.process, copies, distinct, len(self.text_of_line) - is_left_out)


class ProcessByGroup:
    """A process for each group, whose base is one shared process over the groups' distinct texts.

    The lines with no group are one more group, which adds to the shared process but scores no text.
    """

    def __init__(
        self, shared: Process, of_groups: Sequence[Process], shares: Floats, text_of_line: Ints, group_of_line: Ints
    ) -> None:
        self.shared = shared
        self.of_groups = of_groups
        self.shares = shares
        self.text_of_line = text_of_line
        self.group_of_line = group_of_line
        self.counts = counts_by_group(text_of_line, group_of_line, len(shares))
        self.bearing_groups = (self.counts > 0).sum(0)
        """`[texts]`: how many groups have each text, which is its count in the shared process."""

    def chances(self, remembered: Ints, lines: Ints, groups: Ints) -> Chances:
        """As `OneProcess.chances`, in each text's group. A text with no group takes all of them, by their shares."""
        copy, fresh = np.zeros(len(groups)), np.zeros(len(groups))
        for group, share in enumerate(self.shares):
            texts = np.flatnonzero((groups == group) | (groups == NO_GROUP))
            weights = np.where(groups[texts] == group, 1.0, share)
            in_group = self._in_group(group, remembered[texts], lines[texts])
            copy[texts] += weights * in_group.copy
            fresh[texts] += weights * in_group.fresh
        return Chances(copy, fresh)

    def _in_group(self, group: int, remembered: Ints, lines: Ints) -> Chances:
        is_left_out = lines >= 0
        left_out_text, left_out_group = self.text_of_line[lines], self.group_of_line[lines]
        is_that_text = remembered == left_out_text
        # The shared process loses a count only if the line was the last copy in its group.
        was_last = is_left_out & (self.counts[left_out_group, left_out_text] == 1)
        shared = _from_process(
            self.shared,
            copies=np.where(remembered < 0, 0, self.bearing_groups[remembered] - (was_last & is_that_text)),
            distinct=len(self.bearing_groups) - (was_last & (self.bearing_groups[left_out_text] == 1)),
            total=self.bearing_groups.sum() - was_last,
        )
        counts = self.counts[group]
        leaves_this_group = is_left_out & (left_out_group == group)
        local = _from_process(
            self.of_groups[group],
            copies=np.where(remembered < 0, 0, counts[remembered] - (leaves_this_group & is_that_text)),
            distinct=np.count_nonzero(counts) - (leaves_this_group & was_last),
            total=counts.sum() - leaves_this_group,
        )
        return Chances(local.copy + local.fresh * shared.copy, local.fresh * shared.fresh)


def counts_by_group(text_of_line: Ints, group_of_line: Ints, groups: int) -> Ints:
    """Count the lines of each group that bear each text, `[groups + 1, texts]`. Those with no group come last."""
    counts = np.zeros((groups + 1, text_of_line.max() + 1), np.int32)
    np.add.at(counts, (group_of_line, text_of_line), 1)
    return counts
