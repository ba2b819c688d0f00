"""The names that the flags offer.

They repeat the library's own lists, which cannot be read without importing NumPy and
scikit-learn. A test keeps the two equal.
"""

# Each name leads to its function in `riskgap.datasets`.
BUILT_IN_PROBLEMS = {
    "newsvendor": "make_newsvendor",
    "apl1p": "make_apl1p",
    "portfolio": "make_gaussian_portfolio",
}
PROCEDURES = ["auto", "mrp", "srp", "2rp", "crossfit", "bagging", "exact"]
COMPARISONS = ["auto", "exact", "mrp", "crossfit"]
SCHEMES = ["iid", "lhs", "sobol", "antithetic", "sobol-tail"]
RISK_FORMS = [
    "expectation",
    "cvar:ALPHA",
    "entropic:THETA",
    "mean-cvar:ALPHA,WEIGHT",
    "mean-variance:WEIGHT",
    "spectral:LEVEL,...:WEIGHT,...",
    "exponential-spectral:K",
    "power-spectral:P",
    "evar:ALPHA",
    "mean-semideviation:WEIGHT",
    "expectile:TAU",
    "nested:RISK",
]
