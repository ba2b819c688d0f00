"""The outcomes that stand for a stage's law: in SDDP's tree, and in the control variate."""

import math
from functools import partial

import numpy as np

from riskgap._typing import Array
from riskgap.sampling import Discrete, Distribution, Streams, count_listed, find_rare_outcomes
from riskgap.sampling._factors import Factors
from riskgap.sampling._independent import Independent
from riskgap.sampling._schemes import inside_cube
from riskgap.solvers.multistage import Outcomes

# By default a stage keeps all its outcomes if it has no more than the first number, and is
# otherwise replaced by a sample of the second.
_FEW_OUTCOMES = 100
DEFAULT_BRANCHES = 32
# A sampled stage is searched for rare gains with so many further draws.
_PROBES = 1024
# The control variate takes the mean of a sampled stage over so many draws for each path.
_INNER_DRAWS = 32


def is_sampled(law: Distribution | None, n_branches: int | None) -> bool:
    """Return whether a stage has more outcomes than SDDP's tree may hold."""
    size = 1 if law is None else law.support_size() or math.inf
    return size > (n_branches or _FEW_OUTCOMES)


def stage_outcomes(
    law: Distribution | None, n_branches: int | None, sampling: str, streams: Streams
) -> Outcomes:
    """Return all outcomes of a stage if they are few, and otherwise a sample of its own stream.

    A sample holds the law's rare outcomes on purpose. Its weights keep every mean unbiased, and the
    stages are drawn independently. So a policy's mean on the tree is unbiased too, which is what
    biases the tree's optimum low.
    """
    if law is None or not is_sampled(law, n_branches):
        return all_outcomes(law)
    stream = streams.next("candidate", n_branches or DEFAULT_BRANCHES)
    rare = find_rare_outcomes(law, stream.size)
    n_rare = 0 if rare is None else rare.n_rows
    draw = law.sample_stream if rare is None else partial(rare.sample, law)
    rows = draw(stream, _scheme(law, sampling))
    outcomes = all_outcomes(Discrete(rows, None if rare is None else rare.weights(stream.size)))
    probes = draw(streams.next("probe", _PROBES + n_rare), _scheme(law, "auto"))[:_PROBES]
    probes = probes[np.lexsort(probes.T[::-1])]
    return outcomes._replace(sampled=True, probes=probes, draws=rows[: stream.size - n_rare])


def all_outcomes(law: Distribution | None) -> Outcomes:
    """Return the distinct outcomes of a finite law."""
    if law is None:
        return Outcomes(np.zeros((1, 0)), np.ones(1))
    values, probabilities = law.support()
    # Sorted outcomes are solved sooner, because neighbours tend to share a basis.
    distinct, places = np.unique(values, axis=0, return_inverse=True)
    return Outcomes(distinct, np.bincount(places.ravel(), probabilities))


def inner_outcomes(
    law: Distribution | None, n_paths: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return all outcomes of a stage if they are few, and otherwise fresh draws for each path.

    Paths that shared their draws would share an error, which their spread would not show. The draws
    hold the law's rare outcomes on purpose. The control takes their cost out of the paths that have
    them, and only this mean puts it back.
    """
    if law is None or not is_sampled(law, None):
        return all_outcomes(law)[:2]
    rare = find_rare_outcomes(law, _INNER_DRAWS)
    if rare is None:
        return _inner_draws(law, n_paths, rng), np.full(_INNER_DRAWS, 1 / _INNER_DRAWS)
    factors = Factors.of(law)
    ordinary = _inner_draws(Independent(rare.ordinary(factors).laws), n_paths, rng)
    draws = [factors.in_order(ordinary), rare.marked_samples(factors, n_paths, rng)]
    return np.concatenate(draws, axis=1), rare.weights(_INNER_DRAWS + rare.n_rows)


def may_miss_listed(law: Distribution | None) -> bool:
    """Return whether `inner_outcomes` may lack an outcome that the law lists."""
    return law is not None and is_sampled(law, None) and count_listed(law, _INNER_DRAWS) > 0


def _inner_draws(law: Distribution, n_paths: int, rng: np.random.Generator) -> Array:
    """Return a table of equally likely outcomes for each path."""
    if law.n_uniforms is None:
        draws = law.sample(n_paths * _INNER_DRAWS, rng)
    else:  # Each path gets a Latin hypercube, in the order of its first column.
        strata = np.tile(np.arange(_INNER_DRAWS)[:, None], (n_paths, 1, law.n_uniforms))
        strata[..., 1:] = rng.permuted(strata[..., 1:], axis=1)
        points = inside_cube((strata + rng.random(strata.shape)) / _INNER_DRAWS)
        draws = law.drive(points.reshape(n_paths * _INNER_DRAWS, law.n_uniforms), rng)
    return draws.reshape(n_paths, _INNER_DRAWS, -1)


def _scheme(law: Distribution, sampling: str) -> str:
    if sampling != "auto":
        return sampling
    return "iid" if law.n_uniforms is None else "lhs"
