"""The model in a policy's file.

A stage is one matrix that acts on (previous decision, decision, 1). Its rows are the constraints,
each less its right-hand side, and then the cost, which is always minimised. The matrix is the sum
of the "fixed" entries and the "random" ones, each of which is factor * observed[source] + shift.
"""

from typing import Any

import numpy as np
from scipy import sparse

from riskgap.problems.multistage._named import NamedArray
from riskgap.problems.multistage._outline import Outline
from riskgap.problems.multistage._saved._values import floats, indices, scales, texts
from riskgap.solvers import Placement
from riskgap.solvers.multistage import MultistageModel, StageMatrices

_SIGNS = {"min": 1.0, "max": -1.0}


def write_model(outline: Outline) -> dict[str, Any]:
    """Return the record of a model."""
    model = outline.model
    return {
        "sense": "min" if outline.sign > 0 else "max",
        "cost_scale": model.cost_unit,
        "initial_regime": model.initial_regime,
        "initial_state": {
            "names": outline.initial_state.names,
            "values": outline.initial_state,
            "coefficients": outline.initial_terms,
        },
        "stages": list(map(_write_stage, model.stages, outline.observed_names)),
    }


def read_model(record: dict[str, Any]) -> Outline:
    """Return the model of a record."""
    regime = None if record["initial_regime"] is None else int(record["initial_regime"])
    names = [texts(stage["observed"]) for stage in record["stages"]]
    stages = [_read_stage(record["stages"][0], 0, 0)]
    for stage, own in zip(record["stages"][1:], names[1:], strict=True):
        stages.append(_read_stage(stage, stages[-1].n_variables, len(own) + (regime is not None)))
    [cost_unit] = scales(record["cost_scale"], 1)
    state = record["initial_state"]
    size = len(state["names"])
    return Outline(
        model=MultistageModel(tuple(stages), float(cost_unit), regime),
        sign=_SIGNS[record["sense"]],
        observed_names=names,
        initial_state=NamedArray(floats(state["values"], size), texts(state["names"])),
        initial_terms=floats(state["coefficients"], stages[0].n_rows + 1, size),
    )


def _write_stage(stage: StageMatrices, observed_names: list[str]) -> dict[str, Any]:
    fixed, random = stage.fixed, stage.random
    return {
        "observed": observed_names,
        "variables": {
            "names": stage.variable_names,
            "lower": stage.lower,
            "upper": stage.upper,
            "integer": stage.integer,
            "scales": stage.units,
            "auxiliary": stage.n_auxiliary,
        },
        "constraints": {
            "names": stage.row_names,
            "lower": stage.row_lower,
            "upper": stage.row_upper,
            "factors": stage.row_factors,
        },
        "fixed": {"rows": fixed.row, "columns": fixed.col, "values": fixed.data},
        "random": {
            "rows": random.rows,
            "columns": random.columns,
            "sources": random.sources,
            "factors": random.factors,
            "shifts": random.shifts,
        },
    }


def _read_stage(record: dict[str, Any], n_previous: int, n_observed: int) -> StageMatrices:
    variables, rows = record["variables"], record["constraints"]
    fixed, random = record["fixed"], record["random"]
    n_variables, n_rows = len(variables["names"]), len(rows["names"])
    height, width = n_rows + 1, n_previous + n_variables + 1
    n_fixed, n_random = len(fixed["values"]), len(random["factors"])
    places = indices(fixed["rows"], n_fixed, height), indices(fixed["columns"], n_fixed, width)
    return StageMatrices(
        fixed=sparse.coo_array((floats(fixed["values"]), places), shape=(height, width)),
        random=Placement(
            rows=indices(random["rows"], n_random, height),
            columns=indices(random["columns"], n_random, width),
            sources=indices(random["sources"], n_random, n_observed),
            factors=floats(random["factors"], n_random),
            shifts=floats(random["shifts"], n_random),
        ),
        n_observed=n_observed,
        row_lower=floats(rows["lower"], n_rows, finite=False),
        row_upper=floats(rows["upper"], n_rows, finite=False),
        lower=floats(variables["lower"], n_variables, finite=False),
        upper=floats(variables["upper"], n_variables, finite=False),
        integer=np.array(variables["integer"], dtype=bool).reshape(n_variables),
        units=scales(variables["scales"], n_variables),
        row_factors=scales(rows["factors"], n_rows),
        variable_names=texts(variables["names"]),
        row_names=texts(rows["names"]),
        n_auxiliary=int(indices(variables["auxiliary"], 1, n_variables)[0]),
    )
