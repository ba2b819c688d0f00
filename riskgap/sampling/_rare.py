"""Draw the rare outcomes that a law lists on purpose, with exact weights.

A law is a product of independent factors, and a discrete factor lists its outcomes. Small tables
count as one factor, so that two failures at once are an outcome too. An outcome that is due only a
few times in a sample, and that stands out, is *marked*. The scenarios then fall into strata:

- The ordinary one, in which no factor takes a marked outcome. It gets most rows of a sample.
- For each marked outcome, the scenarios in which it is the first one, counted by factor. The
  outcomes with the most at stake get rows of their own, and the others share rows in groups.

A row's weight is its stratum's probability, shared among that stratum's rows. So the weights sum to
1, and every weighted mean is unbiased, whichever outcomes were marked.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskgap._typing import Array
from riskgap.sampling._base import Distribution
from riskgap.sampling._discrete import Discrete
from riskgap.sampling._factors import Factors
from riskgap.sampling._focus import Focus
from riskgap.sampling._independent import Independent
from riskgap.sampling._streams import Stream

# An outcome is rare if it is due fewer times than this in a sample.
_FEW_TIMES = 10
# An outcome stands out if its share of what is at stake is this many times its probability.
_STANDS_OUT = 8
# The marked outcomes get an eighth of a sample, or up to half of a tiny one.
_SHARE_OF_ROWS = 8
_FEWEST_ROWS = 8
# So many rows are enough to see what one outcome does beside the other factors.
_ROWS_PER_OUTCOME = 256

_SURVEY_CHUNK_VALUES = 4_000_000

Survey = Callable[[Array], Array]
"""Maps n scenarios to an (n, k) array of the losses of k decisions."""
Lists = dict[int, tuple[Array, Array]]
"""The values and the probabilities of some factors, by the number of the factor."""


@dataclass(frozen=True, eq=False)
class RareOutcomes:
    """The marked outcomes of a law, and the rows that they get in each sample.

    Attributes
    ----------
    factors, outcomes : ndarray of int
        The factor of each marked outcome, and its place in that factor's list.
    probabilities : ndarray
        The chance that it is the first marked outcome of a scenario.
    groups : ndarray of int
        Group g holds the marked outcomes from `groups[g]` up to `groups[g + 1]`.
    rows : ndarray of int
        The number of rows that each group gets.
    """

    factors: Array
    outcomes: Array
    probabilities: Array
    groups: Array
    rows: Array

    @property
    def n_rows(self) -> int:
        """The number of rows, at the end of a sample, that hold a marked outcome."""
        return int(self.rows.sum())

    def n_uniforms(self, law: Distribution) -> int | None:
        """Return how many uniform numbers drive an ordinary row. A joint table takes only one."""
        return Independent(Factors.of(law).laws).n_uniforms

    def without_rows(self) -> "RareOutcomes":
        """Return the same marks for samples of the ordinary stratum alone."""
        return replace(self, rows=np.zeros_like(self.rows))

    def weights(self, n: int, focus: Focus | None = None) -> Array:
        """Return the probability that each row of a sample of size n stands for."""
        n_ordinary = n - self.n_rows
        ordinary = np.full(n_ordinary, 1 / n_ordinary)
        if focus is not None:
            ordinary = focus.weights(n_ordinary)
        of_groups = np.add.reduceat(self.probabilities, self.groups[:-1])
        marked = np.repeat(of_groups / self.rows, self.rows)
        return np.append((1 - of_groups.sum()) * ordinary, marked)

    def sample(
        self, law: Distribution, stream: Stream, sampling: str, focus: Focus | None = None
    ) -> Array:
        """Return the scenarios of one stream, which stand for `law` under `weights`."""
        factors = Factors.of(law)
        whole = factors.laws
        ordinary = self.ordinary(factors).laws
        rng = stream.generator()
        n_ordinary = stream.size - self.n_rows
        tables = []
        if focus is not None:
            tables.append(Independent(ordinary).sample_focused(n_ordinary, rng, focus))
        elif n_ordinary:
            tables.append(Independent(ordinary).sample(n_ordinary, rng, sampling))
        if self.n_rows:
            tables.append(self._marked_rows(whole, ordinary, rng))
        return factors.in_order(np.vstack(tables))

    def ordinary(self, factors: Factors) -> Factors:
        """Return a law's factors, given that none takes a marked outcome."""
        laws = [self._without_marked(factor, index) for index, factor in enumerate(factors.laws)]
        return factors._replace(laws=laws)

    def marked_samples(self, factors: Factors, count: int, rng: np.random.Generator) -> Array:
        """Return the last `n_rows` scenarios of `count` independent samples, one table for each."""
        pooled = replace(self, rows=count * self.rows)
        rows = factors.in_order(pooled._marked_rows(factors.laws, self.ordinary(factors).laws, rng))
        return rows.reshape(self.n_rows, count, -1).swapaxes(0, 1)

    def _without_marked(self, factor: Distribution, index: int) -> Distribution:
        marked = self.outcomes[self.factors == index]
        if len(marked) == 0:
            return factor
        values, probabilities = factor.outcomes()
        probabilities[marked] = 0
        return Discrete(values, probabilities / probabilities.sum())

    def _marked_rows(
        self,
        whole: Sequence[Distribution],
        ordinary: Sequence[Distribution],
        rng: np.random.Generator,
    ) -> Array:
        """Return rows whose factors are ordinary before the marked outcome, and free after it."""
        chosen = self._choose_from_groups(rng)
        first = self.factors[chosen]
        blocks = []
        for index, factor in enumerate(whole):
            block = factor.sample(self.n_rows, rng).copy()
            if ordinary[index] is not factor:
                block[first > index] = ordinary[index].sample(self.n_rows, rng)[first > index]
                block[first == index] = factor.outcomes()[0][self.outcomes[chosen[first == index]]]
            blocks.append(block)
        return np.hstack(blocks)

    def _choose_from_groups(self, rng: np.random.Generator) -> Array:
        """Return the marked outcome of each row."""
        chosen = np.repeat(self.groups[:-1], self.rows)
        sizes = np.repeat(np.diff(self.groups), self.rows)
        for row in np.flatnonzero(sizes > 1):
            chances = self.probabilities[chosen[row] : chosen[row] + sizes[row]]
            chosen[row] += rng.choice(sizes[row], p=chances / chances.sum())
        return chosen


def _lists_with_rare_outcomes(factors: Sequence[Distribution], n: int) -> Lists:
    tables = {i: part.outcomes() for i, part in enumerate(factors) if isinstance(part, Discrete)}
    return {i: table for i, table in tables.items() if n * table[1].min() < _FEW_TIMES}


def count_listed(law: Distribution, n: int) -> int:
    """Return the number of scenarios that `find_rare_outcomes` would hand to its survey."""
    lists = _lists_with_rare_outcomes(Factors.of(law).laws, n)
    return sum(len(chances) for _, chances in lists.values())


def find_rare_outcomes(
    law: Distribution, n: int, survey: Survey | None = None
) -> RareOutcomes | None:
    """Return the outcomes to draw on purpose in samples of size n, or None if there are none.

    An outcome stands out by its rarity, by its values, or by the losses that `survey` gives it.
    """
    factors = Factors.of(law)
    lists = _lists_with_rare_outcomes(factors.laws, n)
    capacity = 2 * (min(max(n // _SHARE_OF_ROWS, _FEWEST_ROWS), n // 2) // 2)
    if not lists or capacity == 0:
        return None

    factor = np.concatenate([np.full(len(chances), i) for i, (_, chances) in lists.items()])
    outcome = np.concatenate([np.arange(len(chances)) for _, chances in lists.values()])
    chance = np.concatenate([chances for _, chances in lists.values()])
    is_rare = n * chance < _FEW_TIMES
    stake = np.concatenate([_stakes(_deviations(*listed)) for listed in lists.values()])
    stake = np.maximum(stake / len(lists), 1 / is_rare.sum())
    if survey is not None:
        losses = _survey_outcomes(factors, lists, factor, outcome, survey)
        in_losses = [_deviations(losses[factor == i], chances) for i, (_, chances) in lists.items()]
        stake = np.maximum(stake, _stakes(np.vstack(in_losses)))

    marked = np.flatnonzero(is_rare & (stake > _STANDS_OUT * chance))
    marked = marked[np.argsort(-stake[marked] / chance[marked], kind="stable")]
    # Beyond this point the outcomes are together so likely that ordinary rows hold them as often.
    marked = marked[np.cumsum(chance[marked]) <= capacity / n]
    if len(marked) == 0:
        return None
    n_rows = min(capacity, _ROWS_PER_OUTCOME * len(marked))
    order, groups, rows = _allocate(stake[marked], chance[marked], n_rows)
    marked = marked[order]
    unmarked = 1 - np.bincount(factor[marked], chance[marked], minlength=len(factors.laws))
    none_before = np.cumprod(np.append(1.0, unmarked))
    probabilities = chance[marked] * none_before[factor[marked]]
    return RareOutcomes(factor[marked], outcome[marked], probabilities, groups, rows)


def _deviations(values: Array, chances: Array) -> Array:
    """Return what each outcome adds to the mean absolute deviation of each column."""
    shifted = values - values[0]  # A constant column must give exactly 0.
    return chances[:, None] * np.abs(shifted - chances @ shifted)


def _stakes(deviations: Array) -> Array:
    """Return the largest share that each outcome has in the total of any column."""
    totals = deviations.sum(axis=0)
    return (deviations / np.where(totals > 0, totals, 1)).max(axis=1)


def _survey_outcomes(
    factors: Factors, lists: Lists, factor: Array, outcome: Array, survey: Survey
) -> Array:
    """Put each listed outcome in turn into one and the same scenario, and return the losses."""
    # Any scenario keeps the weights exact. A fixed one keeps this apart from the run's streams.
    rng = np.random.default_rng(0)
    typical = [part.sample(2, rng)[:1] for part in factors.laws]
    chunk = max(_SURVEY_CHUNK_VALUES // sum(block.size for block in typical), 1)
    losses = []
    for start in range(0, len(factor), chunk):
        rows = slice(start, start + chunk)
        blocks = [block.repeat(len(factor[rows]), axis=0) for block in typical]
        for index, (values, _) in lists.items():
            is_own = factor[rows] == index
            blocks[index][is_own] = values[outcome[rows][is_own]]
        losses.append(survey(factors.in_order(np.hstack(blocks))))
    return np.vstack(losses)


def _allocate(stakes: Array, chances: Array, n_rows: int) -> tuple[Array, Array, Array]:
    """Return an order of the outcomes, the edges of their groups in it, and each group's rows.

    The outcomes come with the most unusual first, so that those of a group are alike.
    """
    n_single = len(stakes) if len(stakes) <= n_rows // 2 else n_rows // 2
    single = np.argsort(-stakes, kind="stable")[:n_single]
    others = np.delete(np.arange(len(stakes)), single)
    # Groups of equal stake take up to half the rows that the single outcomes leave.
    share_before = (np.cumsum(stakes[others]) - stakes[others]) / (stakes[others].sum() or 1)
    _, starts = np.unique(np.floor(share_before * (n_rows // 4)), return_index=True)
    groups = np.concatenate([np.arange(n_single), n_single + starts, [len(stakes)]])
    order = np.append(single, others)
    # Every group has one row, and the spare ones go half by stake and half by probability.
    claims = stakes / stakes.sum() + chances / chances.sum()
    due = np.cumsum(np.add.reduceat(claims[order], groups[:-1]))
    spare = np.round(due / due[-1] * (n_rows - len(due))).astype(int)
    return order, groups, 1 + np.diff(spare, prepend=0)
