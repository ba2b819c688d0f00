"""The default picks a procedure and its sizes."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import riskgap as rg
from riskgap.solvers import _budget, count_work
from riskgap.solvers._budget import add_work

CVAR = rg.CVaR(0.9)
COHERENT = rg.MaxSpectral([rg.CVaR(0.7), rg.MeanCVaR(0.9, 0.6)])
NEWSVENDOR = rg.datasets.make_newsvendor()
APL1P = (rg.datasets.make_apl1p(), CVAR, [1111.11, 2300])
QUICK = {"max_samples": 256, "random_state": 0}


class Priced(rg.FiniteProblem):
    """Bear a loss or pay 0.5. Each scenario of a solve takes `price` units of work and seconds."""

    price = 1e-3
    seconds = 0.0
    stop_at = None

    def __init__(self, distribution):
        super().__init__(lambda x, s: np.full(len(s), 0.5) if x else s[:, 0], distribution, [0, 1])
        self.solved = []

    def losses(self, x, scenarios):
        self._spend(0.05 * self.price * len(scenarios))
        return super().losses(x, scenarios)

    def solve(self, risk, scenarios, sample_weight=None, start=None):
        if len(self.solved) == self.stop_at:
            self.solved.append(scenarios[:0])
            raise KeyboardInterrupt
        self.solved.append(scenarios)
        self._spend(self.price * len(scenarios))
        return super().solve(risk, scenarios, sample_weight, start)

    def _spend(self, amount):
        add_work(amount)
        Priced.seconds += amount


@pytest.fixture
def priced_clock(monkeypatch):
    """Make the clock run only while a `Priced` problem works."""
    monkeypatch.setattr(_budget, "now", lambda: Priced.seconds)


def priced(price, distribution=None):
    problem = Priced(stats.uniform() if distribution is None else distribution)
    problem.price = price
    return problem


def test_a_cheap_support_is_solved_exactly():
    interval = rg.assess(*APL1P)
    assert (interval.procedure, interval.n_samples) == ("ExactBound", 1280)
    assert interval.high == pytest.approx(2479.3206, abs=0.01)


def test_a_costly_support_is_solved_exactly_if_its_risk_is_too_rare_to_sample():
    losses = np.append(np.linspace(0, 0.5, 14_999), 40.0)
    probabilities = np.append(np.full(14_999, (1 - 1e-7) / 14_999), 1e-7)
    problem = priced(0.05, rg.Discrete(losses[:, None], probabilities))
    true_gap = np.log(probabilities @ np.exp(losses)) - 0.5
    assert rg.assess(problem, rg.Entropic(1.0), 0, random_state=0).high == pytest.approx(true_gap)


@pytest.mark.parametrize("risk", [rg.Expectation(), CVAR, rg.Entropic(1e-7)])
def test_a_search_does_not_certify_a_decision_whose_disaster_it_never_drew(risk):
    losses = np.append(np.linspace(0, 0.4, 14_999), 1e8)
    probabilities = np.append(np.full(14_999, (1 - 1e-7) / 14_999), 1e-7)
    problem = priced(0, rg.Discrete(losses[:, None], probabilities))
    search = rg.SequentialSAA(problem, risk, tolerance=0.01, random_state=0).fit()
    assert search.converged_ and search.solution_.x == 1


@pytest.mark.parametrize(("risk", "true_gap"), [(rg.Expectation(), 8.75), (rg.CVaR(0.5), 18.0)])
def test_an_exact_bound_sees_a_huge_loss_of_tiny_probability(risk, true_gap):
    returns = [[0.0, -0.5], [-1.0, -1.0], [-1e12, -1e11]]
    problem = rg.Portfolio(rg.Discrete(returns, [0.5, 0.5 - 1e-11, 1e-11]))
    assert true_gap - 1e-6 <= rg.assess(problem, risk, [1, 0]).high < true_gap + 0.1


def test_small_samples_of_a_costly_support_do_not_hide_its_disaster():
    losses = np.append(np.linspace(0, 0.5, 14_999), 1e8)
    probabilities = np.append(np.full(14_999, (1 - 1e-7) / 14_999), 1e-7)
    problem = priced(0.05, rg.Discrete(losses[:, None], probabilities))
    interval = rg.assess(problem, rg.Expectation(), 0, random_state=0)
    assert interval.n_fresh < len(losses)
    assert 1 <= interval.high / (probabilities @ losses - 0.5) < 1.05


def test_it_can_be_forced_to_sample():
    interval = rg.assess(*APL1P, allow_exact=False, **QUICK)
    assert (interval.procedure, interval.n_samples) == ("MRP", 256)
    assert 2479.32 < interval.high < 2700


@pytest.mark.parametrize(("rows", "exact"), [(3000, True), (300_000, False)])
def test_a_support_is_used_only_if_it_costs_no_more_than_sampling(rows, exact):
    problem = priced(1e-3, np.linspace(0, 1, rows))
    assert rg.assess(problem, CVAR, 0, random_state=0).is_exact == exact


@pytest.mark.parametrize("price", [2e-5, 1e-4, 1e-3, 2e-2])
def test_the_work_is_bounded_and_a_costly_problem_uses_it(price):
    with count_work() as meter:
        interval = rg.assess(priced(price), rg.Expectation(), 0, random_state=0)
    assert 6 <= interval.n_replications <= 10 and interval.n_samples.bit_count() == 1
    assert meter.work < 55
    assert meter.work > 15 or interval.n_samples >= 4096


@pytest.mark.parametrize(
    "problem",
    [
        rg.FiniteProblem(lambda x, s: x * s[:, 0], stats.uniform(), [1, 2]),
        rg.LinearProblem(lambda n, rng: rng.random((n, 1)), bounds=(1, 2)),
    ],
)
def test_a_user_s_cheap_simulator_or_sampler_gets_a_matrix_model_s_size(problem, priced_clock):
    matrix_model = rg.LinearProblem(stats.uniform(), bounds=(1, 2))
    expected = rg.assess(matrix_model, CVAR, [2], random_state=0).n_samples
    assert rg.assess(problem, CVAR, [2], random_state=0).n_samples >= expected >= 2**14


def test_a_user_s_slow_simulator_gets_a_moderate_size(priced_clock):
    def slow(x, scenarios):
        Priced.seconds += 1e-3 * len(scenarios)
        return x * scenarios[:, 0]

    problem = rg.FiniteProblem(slow, stats.uniform(), [1, 2])
    assert rg.assess(problem, CVAR, 2, random_state=0).n_samples == 2048


def test_the_pilot_s_scenarios_stay_out_of_the_bound():
    problem = priced(1e-3)
    fitted = rg.make_procedure(problem, CVAR, 0, **QUICK).fit()
    pilot = np.concatenate(problem.solved[:-10]).ravel()
    scored = np.concatenate([estimate.losses for estimate in fitted.estimates_])
    assert len(pilot) and not np.isin(pilot, scored).any()


@pytest.mark.parametrize("risk", [rg.Expectation(), CVAR, COHERENT])
@pytest.mark.parametrize("seed", [3, None])
def test_the_reported_options_repeat_the_run(risk, seed):
    auto = rg.make_procedure(NEWSVENDOR, risk, [4], max_samples=128, random_state=seed).fit()
    assert rg.assess(NEWSVENDOR, risk, [4], **auto.options_) == auto.interval_


@pytest.mark.parametrize("seconds", [1, 3, 10, 37, 100])
def test_a_time_budget_is_spent_within_a_quarter_and_its_sizes_repeat_it(priced_clock, seconds):
    problem = priced(5e-4)
    start = Priced.seconds
    interval = rg.assess(problem, CVAR, 0, time_budget=seconds, random_state=0)
    assert Priced.seconds - start == pytest.approx(seconds, rel=0.25)
    names = ("n_samples", "n_fresh", "n_replications", "sampling")
    sizes = {name: getattr(interval, name) for name in names}
    assert rg.assess(problem, CVAR, 0, random_state=0, **sizes) == interval


def test_a_budget_that_is_already_spent_still_gives_a_bound():
    problem = rg.Portfolio(np.random.default_rng(0).normal(size=(50, 3)))
    job = (problem, CVAR, [1, 0, 0])
    with pytest.warns(rg.ConvergenceWarning, match="still valid"):
        interval = rg.assess(*job, time_budget=1e-9)
    assert interval.high >= rg.exact_gap(*job) * (1 - 1e-9)


@pytest.mark.parametrize(
    "named", [{"n_samples": 200}, {"n_replications": 10}, {"n_fresh": 500}, {"sampling": "sobol"}]
)
def test_a_named_size_or_scheme_gives_the_plain_procedure(named):
    made = rg.make_procedure(NEWSVENDOR, COHERENT, [2], **named)
    assert type(made) is rg.ThreeSampleMRP and made.estimator.worst_case == "candidate"
    assert {"n_replications": 30, "sampling": "lhs"} | named == {
        name: getattr(made, name) for name in {"n_replications", "sampling", *named}
    }


@pytest.mark.parametrize("risk", [CVAR, COHERENT])
def test_data_are_cross_fitted(risk):
    X = NEWSVENDOR.sample(1000, random_state=0)
    interval = rg.assess(NEWSVENDOR, risk, [4], X=X)
    assert (interval.procedure, interval.n_samples) == ("CrossFitMRP", 200)
    assert rg.make_procedure(NEWSVENDOR, risk, [4]).fit(X).interval_ == interval


@pytest.mark.parametrize("allow_exact", [True, False])
def test_it_serves_as_a_plain_procedure_does(allow_exact):
    auto = rg.make_procedure(*APL1P, allow_exact=allow_exact, **QUICK)
    assert isinstance(auto, rg.MRP) and not hasattr(auto, "interval_")
    with pytest.raises(rg.NotFittedError):
        auto.interval()
    auto = pickle.loads(pickle.dumps(clone(auto).fit()))
    assert len(auto.gaps_) == len(auto.estimates_) == (1 if allow_exact else auto.n_replications)
    assert auto.is_exact == allow_exact and auto.interval(0.99).high >= auto.interval_.high
    low, high = auto.optimal_value_limits()
    assert low - 0.01 <= 33627.846 <= high
    assert auto.estimator_.risk_.risk_ == pytest.approx(33627.846 + 2479.32, rel=0.01)
    assert auto.advice().next_step == "candidate"


def test_sizes_that_are_set_later_are_used():
    auto = rg.make_procedure(*APL1P).set_params(n_samples=100, n_fresh=500, n_replications=3)
    assert auto.fit().interval_.describe_method().startswith("MRP, 3 x 100 scenarios and 500")


def test_a_warm_start_after_ctrl_c_ends_as_an_unbroken_run():
    whole = priced(1e-3)
    expected = rg.assess(whole, CVAR, 0, **QUICK)
    problem = priced(1e-3)
    problem.stop_at = len(whole.solved) - 6
    auto = rg.make_procedure(problem, CVAR, 0, warm_start=True, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        auto.fit()
    assert auto.interval_.n_replications == 4
    assert auto.fit().interval_ == expected and len(problem.solved) == len(whole.solved) + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_budget": 0}, "time_budget must be"),
        ({"time_budget": 5, "n_samples": 100}, "either the budget or the sizes"),
        ({"time_budget": 5, "X": [1.0, 2.0]}, "X fixes those"),
        ({"time_budget": 5, "procedure": "srp"}, "SRP has no option time_budget"),
        ({"max_samples": 1}, "max_samples must be"),
        ({"allow_exact": "no"}, "allow_exact must be"),
        ({"procedure": "exact"}, "no finite support"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(rg.InputError, match=message):
        rg.assess(NEWSVENDOR, CVAR, [2], **options)


@pytest.mark.slow
def test_a_seed_gives_one_bound_on_any_number_of_workers():
    job = (rg.datasets.make_gaussian_portfolio(), CVAR, [0.2] * 5)
    assert rg.assess(*job, random_state=0, n_jobs=2) == rg.assess(*job, random_state=0)
