"""Stochastic dual dynamic programming (SDDP), for stages that are independent but for a regime.

The cost to go of a stage is the least risk of what follows it, as a function of the state that the
stage leaves. It is convex, so its tangents, the cuts, lie below it. A forward pass follows the cuts
along some random paths. A backward pass then solves every outcome at the states of those paths, and
adds a cut at each. The first stage's optimum under its cuts is a lower bound at any time.

Under a Markov chain, each regime of a stage has cuts of its own. The outcomes of all regimes are
solved at each state, so every regime before them gets a cut there, by its own probabilities.

Both passes hand all programs of a stage to the compiled simplex method in one call. A cut is made
only from dual values that were checked against the stage's data.

    _training   the phases of a training
    _passes     the iterations, from `_walk` (forward), `_node` (backward) and `_stopping`
    _stage      a stage with its cuts: the `Valuer` proves bounds, and the `Actor` decides
    _program    that stage's linear program, from `_objective`, `_link` and `_cuts`
    _rule       the trained policy, and `_controls` its control variate
    _anywhere   cuts for the states that a policy does not visit
    _sampled    what a sampled tree may have missed, with `_windfalls`

References
----------
Pereira and Pinto (1991), "Multi-stage stochastic optimization applied to energy planning",
Mathematical Programming 52.
"""

from riskgap.solvers.methods.sddp._controls import controls
from riskgap.solvers.methods.sddp._objective import identity_of, sddp_takes
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._training import Start, train_sddp

__all__ = [
    "CutRule",
    "Start",
    "StoppingRule",
    "controls",
    "identity_of",
    "sddp_takes",
    "train_sddp",
]
