"""Turn a text such as "cvar:0.9" into a risk measure, or into a limit on one."""

import inspect
import re

from riskgap import risk
from riskgap.exceptions import InputError
from riskgap.io.tables import parse_number

_MEASURES: dict[str, type[risk.RiskStatistic]] = {
    "expectation": risk.Expectation,
    "cvar": risk.CVaR,
    "entropic": risk.Entropic,
    "mean-cvar": risk.MeanCVaR,
    "mean-variance": risk.MeanVariance,
    "spectral": risk.Spectral,
    "exponential-spectral": risk.ExponentialSpectral,
    "power-spectral": risk.PowerSpectral,
    "evar": risk.EVaR,
    "mean-semideviation": risk.MeanSemideviation,
    "expectile": risk.Expectile,
}


def _usage(name: str) -> str:
    if name == "spectral":
        return "spectral:LEVEL,...:WEIGHT,..."
    parameters = ",".join(inspect.signature(_MEASURES[name]).parameters).upper()
    return f"{name}:{parameters}" if parameters else name


RISK_USAGE = ", ".join([*map(_usage, _MEASURES), "nested:RISK"])


def parse_risk(text: str) -> risk.RiskStatistic:
    """Return the checked measure for one of the forms in `RISK_USAGE`."""
    word, _, rest = text.strip().partition(":")
    if word.strip().lower() == "nested":
        return _parse_nested(rest)
    spellings = {name.replace("-", ""): name for name in _MEASURES} | {"mean": "expectation"}
    name = spellings.get(re.sub("[-_ ]", "", word.lower()))
    if name is None:
        raise InputError(f"Unknown risk measure {word!r}. Choose from {RISK_USAGE}.")
    wrong_form = InputError(f"The risk measure must be written {_usage(name)}, got {text!r}.")
    try:
        arguments = _arguments(name, rest)
    except ValueError:
        raise wrong_form from None
    if len(arguments) != len(inspect.signature(_MEASURES[name]).parameters):
        raise wrong_form
    measure = _MEASURES[name](*arguments)
    measure.check_parameters()
    return measure


def parse_limit(text: str) -> risk.RiskLimit:
    """Return the limit for a text such as "cvar:0.95=3%" or "cvar:0.95<=0.03"."""
    parts = re.fullmatch(r"([^<>=]+)<?=([^<>=]+)", text)
    at_most = parse_number(parts[2].strip(), ".") if parts and "," not in parts[2] else None
    if parts is None or at_most is None:
        raise InputError(
            "A limit must be written RISK=VALUE, such as cvar:0.95=3% for a loss of at most 0.03, "
            f"got {text!r}."
        )
    return risk.RiskLimit(parse_risk(parts[1]), at_most)


def _parse_nested(text: str) -> risk.RiskStatistic:
    if not text.strip():
        raise InputError("A nested measure must be written nested:RISK, such as nested:cvar:0.9.")
    measure = risk.Nested(parse_risk(text))
    measure.check_parameters()
    return measure


def _arguments(name: str, text: str) -> list[list[float]] | list[float]:
    """Return the numbers after a measure's name. Only "spectral" takes lists, parted by colons."""
    if not text:
        return []
    groups = [[float(number) for number in group.split(",")] for group in text.split(":")]
    return groups if name == "spectral" else [number for group in groups for number in group]
