"""The second stage of one scenario at a time, in HiGHS and with its integers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._scaling import Scaling
from riskgap.solvers.models._two_stage_matrices import TwoStageMatrices
from riskgap.solvers.stages._fallback import WARM_START_OPTIONS, HighsStage
from riskgap.solvers.stages._recourse_program import RecourseProgram


class Subproblem(HighsStage):
    """Minimise q y subject to W y against r, in the units of the second stage's `scaling`."""

    def __init__(self, data: TwoStageMatrices, scaling: Scaling, params: Mapping[str, Any]) -> None:
        self._program = RecourseProgram.of(data, scaling, np.arange(len(data.h)))
        defaults = {} if data.integer.any() else WARM_START_OPTIONS
        super().__init__(self._program.stage, params, defaults)
        self.set_integer(data.integer)

    def load(self, scenario: Array, rhs: Array) -> None:
        """Set a scenario's q, W and r."""
        self.load_outcome(self._program.outcomes(scenario[None], rhs[None]), 0)
