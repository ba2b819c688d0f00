"""How the state and the observed values reach a stage's program: through its right-hand sides."""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.models._multistage import StageMatrices
from riskgap.solvers.models._two_stage_matrices import Placement


class Link:
    """The right-hand sides of a stage, as an affine function of the state.

    The state is the stage's `state_columns` of the previous decision, and then the overruns. The
    rows are those of the stage's matrix, and then one for each overrun.

    Attributes
    ----------
    rows : ndarray
        The rows whose right-hand side varies.
    fixed_sides : ndarray
        The right-hand side of every other row, and 0 in `rows`.
    offset : float
        The stage's fixed cost. It moves every risk alike, and would only cost the solver digits.
    """

    def __init__(self, stage: StageMatrices, n_overruns: int) -> None:
        n_linked = len(stage.state_columns)
        n_states = n_linked + n_overruns
        constant = stage.fixed.shape[1] - 1
        # The matrix acts on (state, 1). It is moved to the right-hand side, so its sign changes.
        matrix = np.zeros((stage.n_rows + 1 + n_overruns, n_states + 1))
        outside = stage.fixed.tocsc()[:, np.append(stage.state_columns, constant)].toarray()
        matrix[: stage.n_rows + 1, :n_linked] = -outside[:, :-1]
        matrix[: stage.n_rows + 1, -1] = -outside[:, -1]
        matrix[stage.n_rows + 1 :, n_linked:-1] = np.eye(n_overruns)
        self.offset = float(-matrix[stage.n_rows, -1])
        matrix[stage.n_rows, -1] = 0.0

        columns = stage.random.columns
        is_outside = (columns < stage.n_previous) | (columns == constant)
        random = Placement(*(part[is_outside] for part in stage.random))
        varies = np.count_nonzero(matrix[:, :-1], axis=1) > 0
        varies[random.rows] = True
        self.rows = np.flatnonzero(varies).astype(np.int32)
        self.fixed_sides = np.where(varies, 0.0, matrix[:, -1])
        self._matrix = matrix[self.rows]
        in_state = np.searchsorted(stage.state_columns, random.columns)
        self._random = random._replace(
            rows=np.searchsorted(self.rows, random.rows),
            columns=np.where(random.columns == constant, n_states, in_state),
        )

    def sides(self, states: Array, observed: Array) -> Array:
        """Return the right-hand sides of `rows`, for one state or for one in each outcome."""
        points = np.ones((len(observed), self._matrix.shape[1]))
        points[:, :-1] = states
        sides = points @ self._matrix.T
        terms = self._random.values(observed) * points[:, self._random.columns]
        np.subtract.at(sides.T, self._random.rows, terms.T)
        return sides

    def slopes(self, duals: Array, observed: Array) -> Array:
        """Return each outcome's slopes in the state, from its duals of `rows`."""
        slopes = duals @ self._matrix
        terms = self._random.values(observed) * duals[:, self._random.rows]
        np.subtract.at(slopes.T, self._random.columns, terms.T)
        return slopes[:, :-1]
