"""The public names. `__init__.py` reads this file, and imports each name on first use."""

from . import (
    bounds as bounds,
    datasets as datasets,
    exceptions as exceptions,
    gap as gap,
    io as io,
    limits as limits,
    plot as plot,
    problems as problems,
    risk as risk,
    sampling as sampling,
    solvers as solvers,
)
from .bounds import (
    MRP as MRP,
    SRP as SRP,
    Advice as Advice,
    Bagging as Bagging,
    BoundProcedure as BoundProcedure,
    CoverageResult as CoverageResult,
    CrossFitMRP as CrossFitMRP,
    ExactBound as ExactBound,
    GapInterval as GapInterval,
    SequentialSAA as SequentialSAA,
    ThreeSampleMRP as ThreeSampleMRP,
    TwoRP as TwoRP,
    assess as assess,
    coverage_study as coverage_study,
    make_procedure as make_procedure,
)
from .exceptions import (
    ConvergenceWarning as ConvergenceWarning,
    CoverageWarning as CoverageWarning,
    FileFormatError as FileFormatError,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    LimitError as LimitError,
    MissingExtraError as MissingExtraError,
    NotFittedError as NotFittedError,
    RiskGapError as RiskGapError,
    RiskGapWarning as RiskGapWarning,
    SolverError as SolverError,
    UnboundedError as UnboundedError,
)
from .gap import (
    GapEstimate as GapEstimate,
    GapEstimator as GapEstimator,
    LossTransformer as LossTransformer,
    PlugInGap as PlugInGap,
    ThreeSampleGap as ThreeSampleGap,
    TwoSampleGap as TwoSampleGap,
    exact_gap as exact_gap,
)
from .io import read_candidate as read_candidate, read_smps as read_smps, read_table as read_table
from .problems import (
    ConvexProblem as ConvexProblem,
    FiniteProblem as FiniteProblem,
    LinearProblem as LinearProblem,
    Portfolio as Portfolio,
    PyomoProblem as PyomoProblem,
    RandomEntry as RandomEntry,
    SAAProblem as SAAProblem,
    SAASolution as SAASolution,
    TwoStageProblem as TwoStageProblem,
    linear_region as linear_region,
)
from .risk import (
    CoherentRisk as CoherentRisk,
    ContinuousSpectral as ContinuousSpectral,
    CVaR as CVaR,
    Entropic as Entropic,
    EVaR as EVaR,
    Expectation as Expectation,
    Expectile as Expectile,
    ExponentialSpectral as ExponentialSpectral,
    MaxSpectral as MaxSpectral,
    MeanCVaR as MeanCVaR,
    MeanSemideviation as MeanSemideviation,
    MeanVariance as MeanVariance,
    PolyhedralCoherent as PolyhedralCoherent,
    PowerSpectral as PowerSpectral,
    Quadrangle as Quadrangle,
    QuantileFunction as QuantileFunction,
    RiskStatistic as RiskStatistic,
    Spectral as Spectral,
    neg_score as neg_score,
)
from .sampling import Discrete as Discrete

__version__: str
