"""The command on every public two-stage problem, against what the library computes by itself."""

import json

import pytest

import riskgap as rg
from riskgap.cli import main
from tests.io.test_smps_public import RANDOM_ELEMENTS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::riskgap.RiskGapWarning")]

SMALL_RUN = "--n-samples 4 --n-fresh 10 --replications 2 --mip-gap 0.02 --seed 0"
# Risk-neutral optima that were computed or published apart from riskgap.
OPTIMA = {"electric": 397.751333, "cep": 355158.2988, "pgp2": 447.324356}


def assess(folder, flags, capsys):
    assert main(["assess", str(folder), "--json", *flags.split()]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", RANDOM_ELEMENTS)
def test_a_public_problem_gets_a_feasible_candidate_and_a_finite_bound(shared_data, name, capsys):
    folder = shared_data / "smps" / name
    record = assess(folder, f"--risk cvar:0.5 {SMALL_RUN}", capsys)
    problem = rg.read_smps(folder)
    x = problem.check_candidate(record["candidate"])
    losses = problem.losses(x, problem.sample(40, random_state=1))
    # A risk is a mean of losses, so it cannot lie far outside the range of other draws.
    room = losses.max() - losses.min() + 1e-6 * abs(losses).max()
    assert losses.min() - room <= record["candidate_risk"] <= losses.max() + room
    assert record["high"] < float("inf")


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_the_bound_covers_the_known_gap_of_a_poor_candidate(
    shared_data, name, optimum, tmp_path, capsys
):
    folder = shared_data / "smps" / name
    problem = rg.read_smps(folder)
    scenarios, probabilities = problem.support()
    x = problem.solve(rg.Expectation(), scenarios[:1]).x
    gap = probabilities @ problem.losses(x, scenarios) - optimum
    (tmp_path / "x.json").write_text(json.dumps(x.tolist()))
    flags = "--risk expectation --n-samples 500 --replications 10 --confidence 0.999 --seed 0"
    record = assess(folder, f"{flags} --candidate {tmp_path / 'x.json'}", capsys)
    assert gap <= record["high"] <= 2 * gap


def test_the_default_finds_no_gap_at_the_optimum_of_hard_integer_recourse(shared_data):
    """Its limit on work stops some MIPs, whose first solutions overload a server at a high cost."""
    problem = rg.read_smps(shared_data / "smps" / "sslp_10_50_500")
    optimum = [1, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    interval = rg.assess(problem, rg.CVaR(0.9), optimum, random_state=0)
    assert interval.candidate_risk == pytest.approx(-245.48, rel=0.01)
    assert interval.high <= 0.01 * 245.48
