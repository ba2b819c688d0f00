"""Stochastic dual dynamic programming (SDDP), for stages that are independent of each other.

The cost to go of a stage is the least risk of what follows it, as a function of the state that the
stage leaves. It is convex, so its tangents, the cuts, lie below it. A forward pass follows the cuts
along one random path. A backward pass then solves every outcome at the states of that path, and
adds a cut at each. The first stage's optimum under its cuts is a lower bound at any time.

References
----------
Pereira and Pinto (1991), "Multi-stage stochastic optimization applied to energy planning",
Mathematical Programming 52.
"""

from riskgap.solvers.methods.sddp._objective import sddp_takes
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._training import train_sddp

__all__ = ["StoppingRule", "sddp_takes", "train_sddp"]
