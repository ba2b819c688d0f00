"""Keep the pickles of earlier releases loading after a class has moved.

A pickle names each class by the private module that defined it. When Python imports such a
module, the finder below gives it a fallback for the names that it once held: they are looked up
in the rest of the same subpackage. If the module is gone, an empty one takes its place.

A move within a subpackage needs no change here. A new name, or a move to another subpackage,
needs a line in `RENAMED`.
"""

import importlib
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

# The modules of release 0.1.0, and the names in each that a user's pickle can hold.
RELEASED = {
    "bounds._advice": "Advice",
    "bounds._assess": "assess make_procedure",
    "bounds._bagging": "Bagging",
    "bounds._base": "BoundProcedure Pooled",
    "bounds._coverage": "CoverageResult coverage_study",
    "bounds._exact": "ExactBound",
    "bounds._interval": "GapInterval",
    "bounds._mrp": "MRP ThreeSampleMRP",
    "bounds._samples": "Draw Rows",
    "bounds._sequential": "SequentialSAA",
    "bounds._srp": "SRP TwoRP",
    "datasets._problems": "make_apl1p make_gaussian_portfolio make_newsvendor",
    "datasets._truth": "optimal_value true_gap true_risk",
    "gap._base": "GapEstimate GapEstimator",
    "gap._estimators": "PlugInGap ThreeSampleGap TwoSampleGap",
    "gap._exact": "exact_gap",
    "gap._transformer": "LossTransformer",
    "io._candidate": "read_candidate",
    "io._table": "read_table",
    "io.smps._read": "read_smps",
    "problems._base": "SAAProblem",
    "problems._constraints": "linear_region",
    "problems._convex": "ConvexProblem",
    "problems._finite": "FiniteProblem",
    "problems._linear": "LinearProblem Portfolio",
    "problems._pyomo": "PyomoProblem",
    "problems._random_entries": "RandomEntry",
    "problems._two_stage": "TwoStageProblem",
    "risk._base": "RiskStatistic neg_score",
    "risk._coherent": "CoherentRisk MaxSpectral",
    "risk._continuous": (
        "ContinuousSpectral ExponentialSpectral PowerSpectral _Integrated _SpectralQuantiles"
    ),
    "risk._entropic": "EVaR Entropic",
    "risk._mean_cvar_family": "Expectile MeanSemideviation",
    "risk._polyhedral": "PolyhedralCoherent",
    "risk._quadrangle": "Quadrangle",
    "risk._quantiles": "QuantileFunction",
    "risk._spectral": "CVaR Expectation MeanCVaR Spectral",
    "risk._spectrum": "IntegratedSpectrum",
    "risk._variance": "MeanVariance",
    "sampling._base": "Distribution",
    "sampling._discrete": "Discrete",
    "sampling._independent": "Independent",
    "sampling._numbered": "ScenarioNumbers",
    "sampling._opaque": "FittedGenerator Sampler",
    "sampling._scipy": "Marginals MultivariateNormal _Variates",
    "sampling._streams": "Stream Streams",
    "solvers._model": "SAASolution SolverOptions Tangents",
    "solvers._polyhedron": "Polyhedron",
    "solvers._two_stage_matrices": "Placement TwoStageMatrices",
}

# Each entry leads from "subpackage.OldName" to "subpackage.NewName".
RENAMED: dict[str, str] = {}


def install() -> None:
    """Put the finder before Python's own. Nothing is searched until a name is missed."""
    sys.meta_path.insert(0, _ReleasedModuleFinder())


def locate(subpackage: str, name: str) -> object:
    """Return the class or function that `subpackage` once defined as `name`."""
    old_name = f"{subpackage}.{name}"
    subpackage, name = RENAMED.get(old_name, old_name).split(".")
    for module in _modules_of(f"riskgap.{subpackage}"):
        if name in vars(module):
            return vars(module)[name]
    raise AttributeError(f"riskgap.{subpackage} has no {name}, which an earlier release defined.")


def _modules_of(package_name: str) -> Iterator[ModuleType]:
    """Yield a package, and then import and yield every module below it."""
    import pkgutil  # It is slow to import, and only an old pickle needs it.

    package = importlib.import_module(package_name)
    yield package
    for found in pkgutil.walk_packages(package.__path__, f"{package_name}."):
        yield importlib.import_module(found.name)


class _ReleasedModuleFinder:
    """Finds the modules in `RELEASED`, whether or not their files still exist."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, place = name.partition(".")
        if package != "riskgap" or place not in RELEASED:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, type(self)))
        specs = (
            finder.find_spec(name, path, target)
            for finder in others
            if hasattr(finder, "find_spec")
        )
        spec = next(filter(None, specs), ModuleSpec(name, loader=None))
        spec.loader = _FallbackLoader(place, spec.loader)  # type: ignore[assignment]
        return spec


class _FallbackLoader:
    """Gives a module its fallback, and then hands it to its own loader, if it has one."""

    def __init__(self, place: str, own_loader: object) -> None:
        self.place = place
        self.own_loader = own_loader

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to create a plain module."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._find_missing_name
        if self.own_loader is not None:
            # Tracebacks, `inspect` and `importlib.resources` ask the module's loader for files.
            module.__loader__ = module.__spec__.loader = self.own_loader  # type: ignore
            module.__loader__.exec_module(module)  # type: ignore

    def _find_missing_name(self, name: str) -> object:
        if name not in RELEASED[self.place].split():
            raise AttributeError(f"module 'riskgap.{self.place}' has no attribute {name!r}")
        return locate(self.place.partition(".")[0], name)
