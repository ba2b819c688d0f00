"""One tiny model for each of cvxpy's atoms, constraints, attributes and transforms.

Each entry adds a term or some constraints to a tracking model in three variables.
"""

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator, scalarize
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import sparse

DATA = np.array([[1.0], [2.0], [4.0]])
SQUARE = np.array([[2.0, 0.5], [0.5, 1.0]])


def matrix(x):
    return cp.bmat([[x[0], x[1] / 4], [x[1] / 4, x[2]]])


def shortfall(x):
    y = cp.Variable()
    inner = cp.Problem(cp.Minimize(3 * y), [y >= 3 - x[0], y >= 0])
    return partial_optimize(inner, opt_vars=[y])


def sales(x):
    y = cp.Variable()
    inner = cp.Problem(cp.Maximize(cp.sqrt(y)), [y <= x[0]])
    return -partial_optimize(inner, opt_vars=[y])


def support_function(x):
    y = cp.Variable(3)
    return cp.suppfunc(y, [cp.norm(y) <= 1])(x)


def weighted_objectives(x):
    objectives = [cp.Minimize(cp.abs(x[0])), cp.Minimize(cp.square(x[1]))]
    return scalarize.log_sum_exp(objectives, [1, 2]).expr


TERMS = {
    "abs": lambda x: cp.sum(cp.abs(x - 1)),
    "broadcast_to": lambda x: cp.sum(cp.broadcast_to(x, (2, 3))),
    "callback": lambda x: cp.CallbackParam(lambda: 2.0) * x[0],
    "complex abs": lambda x: cp.abs(x[0] + 1j * x[1] - 1j),
    "complex real": lambda x: cp.real(cp.conj((1 + 2j) * x[0])) + cp.imag(1j * x[1]),
    "concatenate": lambda x: cp.sum(cp.concatenate([x, x])),
    "convolve": lambda x: cp.norm(cp.convolve(np.array([1.0, -1]), x)),
    "cummax": lambda x: cp.sum(cp.cummax(x)),
    "cumsum": lambda x: cp.norm(cp.cumsum(x)),
    "cvar": lambda x: cp.cvar(x, 0.5),
    "diag": lambda x: cp.trace(cp.diag(x)),
    "dotsort": lambda x: cp.dotsort(x, [1, 0.5]),
    "einsum": lambda x: cp.einsum("i,i->", np.ones(3), x),
    "empty sum": lambda x: cp.sum(x[3:]),
    "entr": lambda x: -cp.sum(cp.entr(x)),
    "exp": lambda x: cp.exp(x[0]),
    "geo_mean": lambda x: -cp.geo_mean(x),
    "geo_mean exact": lambda x: -cp.geo_mean(x, approx=False),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x),
    "huber": lambda x: cp.sum(cp.huber(x)),
    "indicator": lambda x: indicator([x[0] <= 1.5]),
    "inv_pos": lambda x: cp.inv_pos(x[0]),
    "inv_prod": lambda x: cp.inv_prod(x),
    "kl_div": lambda x: cp.kl_div(x[0], x[1] / 2),
    "kron": lambda x: cp.sum(cp.kron(SQUARE, matrix(x))) / 9,
    "lambda_max": lambda x: cp.lambda_max(matrix(x)),
    "lambda_min": lambda x: -cp.lambda_min(matrix(x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(matrix(x), 1),
    "log": lambda x: -cp.log(x[0]) - cp.log1p(x[1]),
    "log_det": lambda x: -cp.log_det(matrix(x)),
    "log_normcdf": lambda x: -cp.log_normcdf(x[0] - 2),
    "log_sum_exp": lambda x: cp.log_sum_exp(x),
    "loggamma": lambda x: cp.loggamma(x[0]),
    "logistic": lambda x: cp.logistic(x[0]),
    "matrix_frac": lambda x: cp.matrix_frac(np.ones(2), matrix(x)),
    "max": lambda x: cp.max(x) - cp.min(x) + cp.ptp(x),
    "mixed_norm": lambda x: cp.mixed_norm(matrix(x), 2, 1),
    "norm_inf": lambda x: cp.norm_inf(x),
    "norm_nuc": lambda x: cp.normNuc(matrix(x)),
    "outer": lambda x: cp.sum(cp.outer(x, np.ones(2))),
    "parameter": lambda x: cp.Parameter(value=2.0) * x[0],
    "partial_trace": lambda x: cp.sum(cp.partial_trace(matrix(x), (2, 1))),
    "pnorm": lambda x: cp.pnorm(x, 3) - cp.pnorm(x, 0.5) / 9,
    "pnorm exact": lambda x: cp.pnorm(x, 2.5, approx=False),
    "power": lambda x: cp.power(x[0], 1.7) + cp.power(x[1], -0.5, approx=False),
    "quad_form": lambda x: cp.quad_form(x[:2], SQUARE),
    "quad_over_lin": lambda x: cp.quad_over_lin(x[:2], x[2]),
    "quantum_rel_entr": lambda x: cp.quantum_rel_entr(cp.diag(x[:2]), SQUARE),
    "rel_entr": lambda x: cp.rel_entr(x[0], x[1]),
    "scalarize": weighted_objectives,
    "scalene": lambda x: cp.scalene(x[0] - 2, 1, 2),
    "sigma_max": lambda x: cp.sigma_max(matrix(x)),
    "sparse": lambda x: cp.sum(cp.multiply(sparse.csr_array(SQUARE), matrix(x))),
    "std": lambda x: cp.std(x + [0, 1, 2]) + cp.var(x),
    "sum_largest": lambda x: cp.sum_largest(x, 2) - cp.sum_smallest(x, 1),
    "suppfunc": support_function,
    "tr_inv": lambda x: cp.tr_inv(matrix(x)),
    "tv": lambda x: cp.tv(x + [0, 1, 0]),
    "upper_tri": lambda x: cp.sum(cp.upper_tri(matrix(x))),
    "von_neumann_entr": lambda x: -cp.von_neumann_entr(cp.diag(x)),
    "xexp": lambda x: cp.xexp(cp.pos(x[0])),
}


def perspective(x):
    t = cp.Variable(nonneg=True)
    return [cp.perspective(cp.square(x[0]), t) <= 1, t == 2]


def attribute(shape, entry=0, **attributes):
    """Tie the decision to one entry of a variable with these attributes."""

    def constraints(x):
        y = cp.Variable(shape, **attributes)
        tied = cp.vec(y, order="C")[entry]
        return [(cp.real(tied) + cp.imag(tied) if y.is_complex() else tied) == x[0] - 1]

    return constraints


CONSTRAINTS = {
    "constant": lambda x: [cp.Constant(1) >= 0],
    "complex": lambda x: [x[0] + 1j * x[1] == 1 + 2j],
    "empty matrix": lambda x: [np.zeros((0, 3)) @ x <= np.zeros(0)],
    "empty slice": lambda x: [x[3:] >= 0],
    "ExpCone": lambda x: [cp.ExpCone(x[0], x[1], x[2])],
    "indicator": lambda x: [indicator([x[0] <= 1.5]) <= 1],
    "infinite limit": lambda x: [x <= np.array([1, np.inf, np.inf])],
    "NonNeg": lambda x: [cp.NonNeg(1.5 - x[0])],
    "NonPos": lambda x: [cp.NonPos(x[0] - 1.5)],
    "partial maximum": lambda x: [sales(x) <= -1.8],
    "partial minimum": lambda x: [shortfall(x) <= 1],
    "perspective": perspective,
    "PowCone3D": lambda x: [cp.PowCone3D(x[0], x[1], x[2] + 1, 0.3)],
    "PowConeND": lambda x: [cp.PowConeND(x[:2], x[2] + 1, np.array([0.3, 0.7]))],
    "PSD": lambda x: [matrix(x) >> 2 * SQUARE],
    "RelEntrConeQuad": lambda x: [cp.RelEntrConeQuad(x[:1], x[1:2], x[2:] - 3, 3, 3)],
    "SOC": lambda x: [cp.SOC(x[0], x[1:])],
    "SOC by rows": lambda x: [cp.SOC(x[:2], matrix(x) - 1, axis=1)],
    "three axes": lambda x: [cp.reshape(x, (1, 3, 1), order="C") <= 1.5],
    "True": lambda x: [True],
    "Zero": lambda x: [cp.Zero(x[0] - 1)],
    "bounds": attribute(2, bounds=[0, 0.5]),
    "bounds by a parameter": attribute(2, bounds=[0, cp.Parameter(value=0.5)]),
    "complex variable": attribute(2, complex=True),
    "diag": attribute((2, 2), 1, diag=True),
    "hermitian": attribute((2, 2), hermitian=True),
    "imag": attribute(2, imag=True),
    "neg": attribute(2, neg=True),
    "nonpos": attribute(2, nonpos=True),
    "NSD": attribute((2, 2), NSD=True),
    "pos": attribute(2, pos=True),
    "PSD variable": attribute((2, 2), PSD=True),
    "sparsity": attribute((2, 2), 1, sparsity=([0], [0])),
    "symmetric": attribute((2, 2), symmetric=True),
}


def logic(x):
    first, second = cp.Variable(boolean=True), cp.Variable(boolean=True)
    return [cp.logic.Xor(first, second) == 1, x[0] <= 1 + 3 * first, x[1] <= 1 + 3 * second]


WITH_INTEGERS = {
    "boolean": attribute(2, boolean=True),
    "boolean entries": attribute((2, 2), 1, boolean=[(0,), (1,)]),
    "integer": attribute(2, integer=True),
    "integer entries": attribute((2, 2), 1, integer=[(0,), (1,)]),
    "logic": logic,
}


def tracking(distance, term=lambda x: 0, constraints=lambda x: []):
    def model(x, scenarios):
        losses = cp.sum(distance(x[None, :] - scenarios), axis=1) + term(x)
        return losses, [x >= 0.5, x <= 5, *constraints(x)]

    return model


MODELS = {
    **{f"term {name}": tracking(cp.square, term) for name, term in TERMS.items()},
    **{name: tracking(cp.square, constraints=added) for name, added in CONSTRAINTS.items()},
    **{name: tracking(cp.abs, constraints=added) for name, added in WITH_INTEGERS.items()},
}
