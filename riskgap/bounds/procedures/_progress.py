"""The work that a run has done so far, kept so that a later `fit` can continue it."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from riskgap._typing import Array
from riskgap.bounds.plans._plans import SamplingPlan, Schedule
from riskgap.bounds.plans._samples import Replication
from riskgap.bounds.plans._workers import RepeatCheck, Workers
from riskgap.gap import GapEstimate, GapEstimator
from riskgap.sampling import Stream, Streams


class Progress:
    """A run's random streams, its schedule, and the replications that it has finished.

    Parameters
    ----------
    settings : dict
        By name, everything on which the result of a replication depends.
    streams : Streams
        The run's streams, before any was used. They fix its samples even if it had no seed.

    Attributes
    ----------
    schedule : Schedule or None
        It is None until the plan has been prepared.
    estimates : list of GapEstimate
        The results of the schedule's first replications.
    repeats : RepeatCheck
        What is known of the samples so far, so that a repeat is noticed across an interruption.
    """

    def __init__(self, settings: Mapping[str, Any], streams: Streams) -> None:
        self.schedule: Schedule | None = None
        self.estimates: list[GapEstimate] = []
        self.repeats = RepeatCheck()
        self._settings = {name: _snapshot(value) for name, value in settings.items()}
        self._streams = streams
        self._n_replications: int | None = None

    def changes(self, settings: Mapping[str, Any]) -> list[str]:
        """Return the names of the settings that differ from this run's."""
        return [
            name for name, value in settings.items() if self._settings.get(name) != _snapshot(value)
        ]

    def prepare(
        self, plan: SamplingPlan, n_replications: int, estimator: GapEstimator, workers: Workers
    ) -> Schedule:
        """Return the kept schedule, or prepare one and keep the estimates that it shares."""
        if self.schedule is not None and n_replications == self._n_replications:
            return self.schedule
        streams = copy.deepcopy(self._streams)
        if self.schedule is None:
            schedule = plan.prepare(estimator, streams, workers)
        else:
            schedule = plan.extend(self.schedule, estimator, streams, workers)
            del self.estimates[_n_shared(self.schedule, schedule) :]
        self.schedule = schedule
        self._n_replications = n_replications
        return schedule


def _n_shared(old: Schedule, new: Schedule) -> int:
    """Return how many replications at the start of two schedules are the same."""
    if not np.array_equal(old.fresh_losses, new.fresh_losses):
        return 0
    pairs = zip(old.replications, new.replications, strict=False)
    same = [_recipe(first) == _recipe(second) for first, second in pairs]
    return [*same, False].index(False)


def _recipe(replication: Replication) -> Any:
    return _snapshot(vars(replication.sample))


@dataclass(frozen=True, eq=False)
class _Itself:
    """Equals only the same object. That is all that can be said of a function or a generator."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value


def _snapshot(value: Any) -> Any:
    """Return something that equals a later snapshot only if `value` has not changed."""
    if value is None or isinstance(value, str | Number):
        return value
    if isinstance(value, BaseEstimator):
        try:
            return type(value), _snapshot(value.get_params(deep=False))
        except (AttributeError, RuntimeError):
            # A user's problem need not keep to scikit-learn's rules for a constructor.
            return _Itself(value)
    if isinstance(value, pd.DataFrame):
        return list(value.columns), _snapshot(value.to_numpy())
    if isinstance(value, pd.Series):
        return list(value.index), _snapshot(value.to_numpy())
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _snapshot(value.tolist())
    if isinstance(value, np.ndarray):
        return _digest(value)
    if isinstance(value, Mapping):
        return {key: _snapshot(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_snapshot(part) for part in value]
    if isinstance(value, Stream):
        return value
    return _Itself(value)


def _digest(array: Array) -> tuple[Any, ...]:
    contents = hashlib.sha1(array.tobytes(), usedforsecurity=False)
    return array.shape, array.dtype.str, contents.digest()
