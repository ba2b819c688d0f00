"""The file of a policy.

Its format is released. A change that an older reader would misread needs a new `VERSION`, and every
earlier version stays readable. The keys are the format's own, and follow no renaming in the code.

    _envelope   the JSON text, with its format, version and checksum
    _values     arrays and numbers as JSON, and their checks
    _model      the key "model"
    _rule       the key "rule"
    _training   the key "training"
"""

from typing import Any

from riskgap.problems.multistage._saved._envelope import is_policy_file, seal, unseal
from riskgap.problems.multistage._saved._model import read_model, write_model
from riskgap.problems.multistage._saved._rule import read_rule, write_rule
from riskgap.problems.multistage._saved._training import read_training, write_training

__all__ = ["decode", "encode", "is_policy_file"]


def encode(policy: Any) -> bytes:
    """Return the file of a `Policy` that has its outline."""
    rule = write_rule(policy.rule)
    return seal(
        {"training": write_training(policy), "model": write_model(policy.outline), "rule": rule}
    )


def decode(text: str, source: str) -> dict[str, Any]:
    """Return the fields of the `Policy` in a file's text, or raise `FileFormatError`."""
    with unseal(text, source) as content:
        outline = read_model(content["model"])
        fields = read_training(content["training"], outline)
        return fields | {"outline": outline, "rule": read_rule(content["rule"], outline.model)}
