"""Stationary series of returns, with independent assets."""

import numpy as np
from scipy import signal

BURN_IN = 500


def autoregressive(n_days, coefficient, n_assets=2, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((BURN_IN + n_days, n_assets))
    return signal.lfilter([1], [1, -coefficient], shocks, axis=0)[BURN_IN:]


def garch(n_days, n_assets=2, seed=0):
    returns = np.random.default_rng(seed).standard_normal((BURN_IN + n_days, n_assets))
    variance = np.ones(n_assets)
    for today in returns:
        today *= np.sqrt(variance)
        variance = 0.01 + 0.08 * today**2 + 0.91 * variance
    return returns[BURN_IN:]
