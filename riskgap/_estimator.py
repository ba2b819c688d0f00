"""What riskgap's estimators add to scikit-learn's: a short `repr`, and data frames as output."""

import copy
import importlib
import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator

from riskgap._typing import Array
from riskgap._validation import check_choice

# A parameter with more items than this is printed as its type and its size.
_MAX_SHOWN_ITEMS = 8


class ShortRepr(BaseEstimator):
    """An estimator that prints the size of a large parameter in place of its contents."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return BaseEstimator.__repr__(_with_abridged_parameters(self), N_CHAR_MAX)


class NamesEveryParameter(BaseEstimator):
    """An estimator whose `repr` also shows the parameters that have their default value."""

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        parameters = self.get_params(deep=False).items()
        listed = ", ".join(f"{name}={describe(value)}" for name, value in parameters)
        return f"{type(self).__name__}({listed})"


def describe(value: Any) -> str:
    """Return a `repr` of one line, with a function's name in place of its address."""
    if inspect.isroutine(value):
        return value.__name__
    brief = _abridged(value)
    return " ".join(repr(brief.tolist() if isinstance(brief, np.ndarray) else brief).split())


def _print_inside_other(printer: Any, estimator: ShortRepr, *place: Any) -> None:
    printer._pprint_estimator(_with_abridged_parameters(estimator), *place)


# A `Pipeline` or a search prints its parts without calling their `__repr__`. For a part that does
# not fit on a line, it looks in this table, which is private and so may be absent.
with suppress(ImportError, AttributeError):
    _printer = importlib.import_module("sklearn.utils._pprint")._EstimatorPrettyPrinter
    _printer._dispatch[ShortRepr.__repr__] = _print_inside_other


class _Placeholder:
    """Stands for a value while an estimator is printed."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text


def _sized(value: Any, shape: tuple[int, ...]) -> _Placeholder:
    size = " x ".join(f"{length:,}" for length in shape)
    return _Placeholder(f"<{type(value).__name__} of {size}>")


def _with_abridged_parameters(estimator: BaseEstimator) -> BaseEstimator:
    twin = copy.copy(estimator)
    parameters = estimator.get_params(deep=False)
    vars(twin).update({name: _abridged(part) for name, part in parameters.items()})
    return twin


def _abridged(value: Any) -> Any:
    """Return a stand-in for `value` in which placeholders replace the large parts."""
    if isinstance(value, BaseEstimator):
        prints_itself = type(value).__repr__ not in (BaseEstimator.__repr__, ShortRepr.__repr__)
        return _Placeholder(repr(value)) if prints_itself else _with_abridged_parameters(value)
    shape = getattr(value, "shape", None)
    # The `shape` of a `Policy` is no array's: it holds a pair for each stage.
    if isinstance(shape, tuple) and not any(isinstance(length, tuple) for length in shape):
        # Data frames, series and sparse matrices take several lines, however small they are.
        is_brief = isinstance(value, np.ndarray) and math.prod(shape) <= _MAX_SHOWN_ITEMS
        return value if is_brief or not shape else _sized(value, shape)
    if isinstance(value, list | tuple | Mapping) and len(value) > _MAX_SHOWN_ITEMS:
        return _sized(value, (len(value),))
    if type(value) in (list, tuple):
        return type(value)(map(_abridged, value))
    if type(value) is dict:
        return {key: _abridged(part) for key, part in value.items()}
    return value


class OneColumnOutput:
    """Gives `set_output` to a step that returns one value for each row.

    scikit-learn's own mixin would replace `transform`, which then could not be absent from the
    measures that have none.
    """

    def set_output(self, *, transform: str | None = None) -> Self:
        """Make `transform` return a "pandas" or "polars" data frame, or by "default" an array."""
        if transform is not None:
            check_choice(transform, "transform", ("default", "pandas", "polars"))
            # `sklearn.base.clone` carries over an attribute of this name.
            self._sklearn_output_config = {"transform": transform}
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the name of the one output column."""
        return np.array([type(self).__name__.lower()], dtype=object)

    def _as_output(self, values: Array, given: Any) -> Any:
        """Return `values` in the container that was asked for, with the index of `given`."""
        own_choice = getattr(self, "_sklearn_output_config", {}).get("transform")
        container = own_choice or get_config()["transform_output"]
        if container == "default":
            return values
        column = {self.get_feature_names_out()[0]: values}
        if container == "polars":
            return importlib.import_module("polars").DataFrame(column)
        index = given.index if isinstance(given, pd.DataFrame | pd.Series) else None
        return pd.DataFrame(column, index=index)
