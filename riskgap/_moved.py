"""Keep the pickles of earlier releases loading after a class has moved.

A pickle names each class by the private module that defined it. When Python imports such a
module, the finder below gives it a fallback for the names that it once held: they are looked up
in the rest of riskgap, nearest module first. If the module or its package is gone, an empty one
takes its place.

- A move needs no change here.
- A new name needs a line in `RENAMED`.
- A deleted class needs a line in `RENAMED` that leads to `Retired`. The object that held it drops
  or converts it in its `__setstate__`.
- A class whose attributes change converts its own old state in `__setstate__`. A new attribute
  needs only a class-level default.
"""

import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Self

# Each entry leads from "layer.OldName" to "layer.NewName", or to "_moved.Retired".
RENAMED: dict[str, str] = {}

# The modules of all releases, and the names in each that a user's pickle can hold.
RELEASED = {
    "bounds._advice": "Advice",
    "bounds._assess": "assess make_procedure",
    "bounds._auto": "AutoBound",
    "bounds._bagging": "Bagging",
    "bounds._base": "BoundProcedure Pooled",
    "bounds._coverage": "CoverageResult coverage_study",
    "bounds._crossfit": "CrossFitMRP",
    "bounds._exact": "ExactBound",
    "bounds._guard": "Guard",
    "bounds._interval": "GapInterval",
    "bounds._mrp": "MRP ThreeSampleMRP",
    "bounds._plans": "Schedule",
    "bounds._progress": "Progress _Itself",
    "bounds._rules": "Pooled",
    "bounds._samples": "Draw Replication Rows",
    "bounds._sequential": "SequentialSAA",
    "bounds._srp": "SRP TwoRP",
    "bounds._tail": "SupportLosses",
    "bounds._workers": "RepeatCheck",
    "bounds.comparing._compare": "compare",
    "bounds.comparing._comparison": "Comparison Limits",
    "bounds.multistage._procedures": "ExactPolicyBound PolicyMRP",
    "datasets._problems": "make_apl1p make_gaussian_portfolio make_newsvendor",
    "datasets._truth": "optimal_value true_gap true_risk",
    "gap._base": "GapEstimate GapEstimator",
    "gap._estimators": "PlugInGap ThreeSampleGap TwoSampleGap",
    "gap._exact": "exact_gap",
    "gap._transformer": "LossTransformer",
    "gap.multistage._estimators": "ExactPolicyGap PolicyEstimate PolicyGap",
    "io._candidate": "read_candidate",
    "io._table": "read_table",
    "io.candidates._read": "read_candidate",
    "io.returns._read": "read_table",
    "io.smps._read": "read_smps",
    "plot._bound_against_n": "bound_against_n",
    "plot._chart": "Display",
    "plot._comparison": "comparison",
    "plot._coverage": "coverage",
    "plot._decisions": "decisions",
    "plot._gaps": "gaps",
    "plot._losses": "losses",
    "plot._rounds": "rounds",
    "plot._save": "check_path save",
    "plot._tails": "tails",
    "plot._training": "training",
    "problems._base": "SAAProblem",
    "problems._constraints": "linear_region",
    "problems._convex": "ConvexProblem",
    "problems._finite": "FiniteProblem",
    "problems._linear": "LinearProblem Portfolio",
    "problems._portfolio": "Portfolio",
    "problems._pyomo": "PyomoProblem",
    "problems._random_entries": "RandomEntry",
    "problems._two_stage": "TwoStageProblem",
    "problems.multistage._policy": "FunctionRule Policy Simulation",
    "problems.multistage._problem": "MultistageProblem",
    "problems.multistage._scenario_tree": "ScenarioTree",
    "problems.multistage._stage": "Stage",
    "problems.pyomo._arguments": "ParamLaw",
    "problems.pyomo._creator": "CreatorError",
    "problems.pyomo._formulas": "Formula",
    "problems.pyomo._listing": "Endless Finite _ListedNumbers",
    "problems.pyomo._parametric": "ParametricProblem",
    "problems.pyomo._problem": "PyomoProblem",
    "risk._base": "RiskStatistic neg_score",
    "risk._blend": "Blend",
    "risk._coherent": "CoherentRisk MaxSpectral",
    "risk._continuous": (
        "ContinuousSpectral ExponentialSpectral PowerSpectral _Integrated _SpectralQuantiles"
    ),
    "risk._entropic": "EVaR Entropic",
    "risk._mean_cvar_family": "Expectile MeanSemideviation",
    "risk._polyhedral": "PolyhedralCoherent",
    "risk._quadrangle": "Quadrangle",
    "risk._quantiles": "QuantileFunction",
    "risk._scoring": "neg_score",
    "risk._spectral": "CVaR Expectation MeanCVaR Spectral",
    "risk._spectrum": "IntegratedSpectrum",
    "risk._variance": "MeanVariance",
    "sampling._base": "Distribution",
    "sampling._discrete": "Discrete",
    "sampling._elliptical": "MultivariateNormal MultivariateT",
    "sampling._focus": "Focus",
    "sampling._independent": "Copies Independent",
    "sampling._numbered": "ScenarioNumbers",
    "sampling._opaque": "FittedGenerator FittedMixture Sampler",
    "sampling._scipy": "Marginals MultivariateNormal _Variates",
    "sampling._streams": "Stream Streams",
    "solvers._model": "SAASolution SolverOptions Tangents",
    "solvers._options": "SolverOptions",
    "solvers._polyhedron": "Polyhedron",
    "solvers._result": "SAASolution",
    "solvers._two_stage_matrices": "Placement TwoStageMatrices",
    "solvers.backends._slopes": "FlatValleyError",
    "solvers.models._polyhedron": "Polyhedron",
    "solvers.models._two_stage_matrices": "Placement",
    "solvers.multistage._extensive": "TableRule",
    "solvers.multistage._model": "MultistageModel StageMatrices",
    "solvers.multistage.sddp._cuts": "Cuts",
    "solvers.multistage.sddp._objective": "Objective",
    "solvers.multistage.sddp._rule": "CutRule",
    "solvers.multistage.sddp._stage": "StageLayout Target",
}


class Retired:
    """Stands in for an object of a deleted class, and keeps what the pickle says of it.

    Attributes
    ----------
    args : tuple
        The fields of a named tuple, or the value of an enum's member. The attributes of any other
        object are here under their own names.
    """

    args: tuple[Any, ...]

    def __new__(cls, *args: Any) -> Self:
        retired = super().__new__(cls)
        retired.args = args
        return retired


def install() -> None:
    """Put the finder before Python's own. Nothing is searched until a name is missed."""
    sys.meta_path.insert(0, _ReleasedModuleFinder())


def locate(place: str, name: str) -> object:
    """Return the class or function that the module `place` once defined as `name`."""
    old_layer, *old_path = place.split(".")
    old_name = f"{old_layer}.{name}"
    layer, name = RENAMED.get(old_name, old_name).split(".")

    def distance(module_name: str) -> tuple[bool, int]:
        _, own_layer, *path = module_name.split(".")
        return own_layer != layer, -len(set(path) & set(old_path))

    for module_name in sorted(_modules_in(os.path.dirname(__file__), "riskgap"), key=distance):
        try:
            found = vars(importlib.import_module(module_name)).get(name)
        except ImportError:  # The module needs an extra that is not installed.
            continue
        if getattr(found, "__module__", "").startswith("riskgap."):
            return found
    raise AttributeError(
        f"riskgap has no {name}, which an earlier release defined in riskgap.{place}."
    )


def _modules_in(folder: str, package: str) -> Iterator[str]:
    """Yield the names of all modules below a package, without importing any."""
    import pkgutil  # It is slow to import, and only an old pickle needs it.

    for _, name, is_package in pkgutil.iter_modules([folder]):
        if name != "__main__":
            yield f"{package}.{name}"
        if is_package:
            yield from _modules_in(os.path.join(folder, name), f"{package}.{name}")


class _ReleasedModuleFinder:
    """Finds the modules in `RELEASED` and their packages, whether or not their files exist."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, place = name.partition(".")
        if package != "riskgap":
            return None
        was_package = any(released.startswith(f"{place}.") for released in RELEASED)
        if not was_package and place not in RELEASED:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, type(self)))
        specs = (
            finder.find_spec(name, path, target)
            for finder in others
            if hasattr(finder, "find_spec")
        )
        spec = next(filter(None, specs), ModuleSpec(name, loader=None))
        if was_package and spec.submodule_search_locations is None:
            spec.submodule_search_locations = []  # Python looks for submodules only in a package.
        if place in RELEASED:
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
        return locate(self.place, name)
