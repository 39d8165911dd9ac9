"""What is hidden in a text, for a fitted program. Each text is shown by its own group's model."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from indus_prob.arrays import partition
from indus_prob.corpus.corpus import Corpus
from indus_prob.corpus.gaps import DEFAULT_MAX_GAP
from indus_prob.corpus.signs import SignList
from indus_prob.distributions import Texts
from indus_prob.distributions.notation import Rule
from indus_prob.distributions.structure import HiddenStructure
from indus_prob.distributions.trees import Parse, Span
from indus_prob.encoding import TextsLike, as_corpus
from indus_prob.errors import InputError
from indus_prob.models.base import Model
from indus_prob.models.groups import NO_GROUP, MayBeGrouped


class ProgramStructure(MayBeGrouped):
    """The methods of `HiddenStructure`, which also take `group`.

    States and symbols can swap between draws, so their labels are those of the first kept draw. `component=n` takes
    those of draw `n`. `spans` and `brackets` have no labels, and sum over all draws.
    """

    family: Any
    signs: SignList

    @property
    def parts(self) -> Sequence[Model]:
        """The fitted model of each group, or the only one."""
        raise NotImplementedError

    def decode(self, texts: Texts | TextsLike, *, group: str | None = None, **options: Any) -> list[list[int | None]]:
        """Find each text's likeliest states, as `HiddenMarkov.decode` does."""
        return self._in_own_groups("decode", texts, group, options)

    def state_posteriors(self, texts: Texts | TextsLike, *, group: str | None = None, **options: Any) -> list[Tensor]:
        """Find the posterior of the states at each sign, as `HiddenMarkov.state_posteriors` does."""
        return self._in_own_groups("state_posteriors", texts, group, options)

    def parse(self, texts: Texts | TextsLike, *, group: str | None = None, **options: Any) -> list[Parse]:
        """Find each text's likeliest derivation, as `Grammar.parse` does."""
        return self._in_own_groups("parse", texts, group, options)

    def spans(self, texts: Texts | TextsLike, *, group: str | None = None, **options: Any) -> list[dict[Span, float]]:
        """Find the posterior that each run of a text is a constituent, as `Grammar.spans` does."""
        return self._in_own_groups("spans", texts, group, options)

    def brackets(self, texts: Texts | TextsLike, *, group: str | None = None, **options: Any) -> list[set[Span]]:
        """Find each text's surest brackets, as `Grammar.brackets` does."""
        return self._in_own_groups("brackets", texts, group, options)

    def rules(self, least: float = 0.01, *, group: str | None = None, **options: Any) -> list[Rule]:
        """List the grammar's rules, as `Grammar.rules` does. A model by group needs the `group`."""
        return self._structure(self._part(group)).rules(least, **options)

    def _part(self, group: str | None) -> Model:
        """Return the model of the group that a user has named."""
        if self.grouping is None:
            if group is not None:
                raise InputError(f"This {self.family} model has no groups. Leave out group, or train it with `by`.")
            return self.parts[0]
        if group is None:
            raise InputError(f"Each {self.by} has a model of its own. Name one, as in group={self.groups[0]!r}.")
        return self.parts[self.grouping.known_number(group)]

    def _structure(self, part: Model) -> HiddenStructure:
        if not isinstance(part, HiddenStructure):
            raise InputError(f"This {self.family} model is an n-gram, and so has no hidden states, members or trees.")
        return part

    def _in_own_groups(self, method: str, texts: Any, group: str | None, options: dict[str, Any]) -> list[Any]:
        if self.grouping is None or group is not None:
            return list(getattr(self._structure(self._part(group)), method)(texts, **options))
        corpus: Corpus = texts.to_corpus(self.signs) if isinstance(texts, Texts) else texts
        corpus = as_corpus(corpus, self.signs, options.get("max_gap", DEFAULT_MAX_GAP))
        groups = self.grouping.numbers(corpus)
        if (groups == NO_GROUP).any():
            raise InputError(
                f"This needs each text's {self.by}, and text {corpus.ids[int(groups.argmin())]} has none that the "
                "model knows. Give group=, perhaps the likeliest by `memberships`."
            )
        results: dict[int, Any] = {}
        for numbers in partition(groups):
            of_group = getattr(self._structure(self.parts[groups[numbers[0]]]), method)(
                corpus.select(numbers), **options
            )
            results.update(zip(numbers.tolist(), of_group, strict=True))
        return [results[number] for number in range(len(corpus))]
