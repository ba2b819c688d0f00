"""Distributions, sampling schemes and independent streams."""

from riskgap.sampling._base import Distribution
from riskgap.sampling._convert import as_distribution
from riskgap.sampling._discrete import Discrete
from riskgap.sampling._fingerprint import borrowed_global_state, check_same_law, fingerprint_of
from riskgap.sampling._focus import Focus
from riskgap.sampling._independent import Copies, Independent
from riskgap.sampling._numbered import ScenarioNumbers
from riskgap.sampling._opaque import Sampler
from riskgap.sampling._probabilities import PROBABILITY_NAME, check_assets, probability_column
from riskgap.sampling._rare import RareOutcomes, count_listed, find_rare_outcomes
from riskgap.sampling._repeats import check_no_repeats, check_responds_to_generator, head
from riskgap.sampling._schemes import (
    FOCUSED_SCHEME,
    MAX_SOBOL_DIMENSION,
    PROCEDURE_SCHEMES,
    SCHEMES,
    uniforms,
    without_focus,
)
from riskgap.sampling._streams import Stream, Streams, as_generator

__all__ = [
    "PROBABILITY_NAME",
    "check_assets",
    "probability_column",
    "FOCUSED_SCHEME",
    "MAX_SOBOL_DIMENSION",
    "PROCEDURE_SCHEMES",
    "SCHEMES",
    "Copies",
    "Discrete",
    "Distribution",
    "Focus",
    "Independent",
    "RareOutcomes",
    "Sampler",
    "ScenarioNumbers",
    "Stream",
    "Streams",
    "as_distribution",
    "as_generator",
    "borrowed_global_state",
    "check_no_repeats",
    "check_responds_to_generator",
    "check_same_law",
    "count_listed",
    "find_rare_outcomes",
    "fingerprint_of",
    "head",
    "uniforms",
    "without_focus",
]
