"""What a policy's file says of the training: the bounds, and what a later bound builds on."""

from functools import partial
from typing import Any

import numpy as np

from riskgap.problems.multistage._outline import Outline
from riskgap.problems.multistage._reach import Reach
from riskgap.problems.multistage._saved._values import floats, texts


def write_training(policy: Any) -> dict[str, Any]:
    """Return the record of a policy's own fields."""
    return {
        "method": policy.method,
        "status": policy.status,
        "first_decision": policy.x,
        "first_names": policy.variable_names,
        "lower_bound": policy.lower_bound,
        "lower_bounds": policy.history,
        "upper_bound": policy.upper_bound,
        "estimated_gap": policy.estimated_gap,
        "tolerance": policy.tolerance,
        "digest": policy.fingerprint,
        "reach": policy.reach and policy.reach.boxes,
        "tree": {
            "sampled": policy.sampled,
            "options": policy.tree_options,
            "draws": policy.branches,
            "largest_influence": policy.largest_influence,
            "unseen_gain": policy.unseen_gain,
        },
    }


def read_training(record: dict[str, Any], outline: Outline) -> dict[str, Any]:
    """Return the fields of a record."""
    tree = record["tree"]
    return {
        "method": str(record["method"]),
        "status": str(record["status"]),
        "x": floats(record["first_decision"], outline.model.stages[0].n_visible),
        "variable_names": record["first_names"] and texts(record["first_names"]),
        "shape": outline.shape,
        "lower_bound": float(record["lower_bound"]),
        "history": floats(record["lower_bounds"], finite=False),
        "upper_bound": float(record["upper_bound"]),
        "estimated_gap": float(record["estimated_gap"]),
        "tolerance": record["tolerance"],
        "fingerprint": record["digest"],
        "reach": _read_reach(record.get("reach"), outline),
        "sampled": bool(tree["sampled"]),
        "tree_options": tree["options"],
        "branches": tuple(np.array(draws, dtype=float) for draws in tree["draws"]),
        "largest_influence": float(tree["largest_influence"]),
        "unseen_gain": float(tree["unseen_gain"]),
    }


def _read_reach(boxes: Any, outline: Outline) -> Reach | None:
    if boxes is None:
        return None
    pairs = zip(boxes, outline.model.stages[1:], strict=False)
    return Reach(partial(list, [floats(box, 2, len(after.state_columns)) for box, after in pairs]))
