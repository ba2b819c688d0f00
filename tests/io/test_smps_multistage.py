"""SMPS models of three or more periods.

The dam starts with 4 of water, and must supply 4 in each of three periods. What it lacks costs 1,
2 and 3. The second and the third period each bring 0 or 4 of water.
"""

import shutil
from pathlib import Path

import pytest

import riskgap as rg

DAM = Path(__file__).parent / "samples" / "smps" / "dam"
MEAN = rg.Expectation()
SEASONS = ("SPRING", "SUMMER", "AUTUMN")


@pytest.fixture
def dam(tmp_path):
    """Return a function that reads the dam with another stoch file, whose lines end in ";"."""

    def read(stoch=None, core=("", ""), periods=SEASONS, **options):
        shutil.copytree(DAM, tmp_path, dirs_exist_ok=True)
        if stoch:
            (tmp_path / "dam.sto").write_text(f"STOCH\n{stoch};ENDATA\n".replace(";", "\n"))
        (tmp_path / "dam.cor").write_text((DAM / "dam.cor").read_text().replace(*core))
        time = (DAM / "dam.tim").read_text()
        for season, name in zip(SEASONS, periods, strict=True):
            time = time.replace(season, name)
        (tmp_path / "dam.tim").write_text(time)
        return rg.read_smps(tmp_path, **options)

    return read


def optimum(problem):
    return pytest.approx(problem.train(MEAN, random_state=0).lower_bound, rel=1e-6)


def independent(autumn="AUTUMN"):
    summer = " RHS WATER2 0 SUMMER 0.5; RHS WATER2 4 SUMMER 0.5"
    return f"INDEP DISCRETE;{summer}; RHS WATER3 0 {autumn} 0.5; RHS WATER3 4 {autumn} 0.5"


# Saving the first water costs 4. A dry summer then costs 6: use it, and risk buying in autumn.
BLIND = 4 + 0.5 * 6
# Knowing the autumn, a dry summer costs 8 before a dry autumn, and nothing before a wet one.
FOREWARNED = 4 + 0.25 * 8


@pytest.mark.parametrize("solver", ["auto", "cuts"])
@pytest.mark.parametrize(
    ("stoch", "value"),
    [
        (None, BLIND),
        (independent(""), BLIND),
        (independent("autumn"), BLIND),
        (independent("SUMMER"), FOREWARNED),
        (
            "BLOCKS DISCRETE; BL B SUMMER 0.25; RHS WATER2 0 WATER3 0; BL B SUMMER 0.25;"
            " RHS WATER2 4; BL B SUMMER 0.25; RHS WATER3 4;"
            " BL B SUMMER 0.25; RHS WATER2 4 WATER3 4",
            FOREWARNED,
        ),
    ],
)
def test_a_value_becomes_known_in_the_period_that_its_line_names(dam, solver, stoch, value):
    assert optimum(dam(stoch, solver=solver)) == value


@pytest.mark.parametrize(("period", "value"), [("AUTUMN", BLIND), ("SUMMER", FOREWARNED)])
def test_scenarios_share_their_decisions_until_they_branch(dam, period, value):
    stoch = (
        f"SCENARIOS; SC A ROOT 0.25 SPRING; RHS WATER2 0 WATER3 0; SC B A 0.25 {period};"
        f" RHS WATER3 4; SC C A 0.25 SUMMER; RHS WATER2 4; SC D C 0.25 {period}; RHS WATER3 4"
    )
    assert optimum(dam(stoch)) == value
    with pytest.raises(rg.InputError, match="independent"):
        dam(stoch, solver="cuts").train(MEAN)


@pytest.mark.parametrize(
    "periods",
    [
        SEASONS,
        ("1", "2", "3"),
        ("0", "1", "2"),
        ("3", "2", "1"),
        ("1", "01", "001"),
        ("0.25", "0.5", "1e3"),
        ("t", "T", "T0"),
        ("YEAR", "YEAR 1", "YEAR 2"),
        ("ROOT", "A", "B"),
        ("WATER3", "RHS", "BUY1"),
        ("SC", "BL", "UP"),
    ],
    ids=" ".join,
)
@pytest.mark.parametrize(
    ("stoch", "value"),
    [
        # The summer is dry, as in the core. Foreseeing the autumn would save 2.
        ("SCENARIOS; SC A ROOT 0.5 {2}; RHS WATER3 0; SC B ROOT 0.5 {2}; RHS WATER3 4", 4 + 6),
        ("SCENARIOS; SC A ROOT 0.5 {0}; RHS WATER3 0; SC B A 0.5 {2}; RHS WATER3 4", 4 + 6),
        ("SCENARIOS; SC A ROOT 0.5 {1}; RHS WATER3 0; SC B ROOT 0.5 {1}; RHS WATER3 4", 4 + 4),
        ("INDEP DISCRETE; RHS WATER3 0 {2} 0.5; RHS WATER3 4 {2} 0.5", 4 + 6),
        ("BLOCKS DISCRETE; BL B {1} 0.5; RHS WATER3 0; BL B {1} 0.5; RHS WATER3 4", 4 + 4),
    ],
)
def test_the_names_of_the_periods_do_not_matter(dam, periods, stoch, value):
    assert optimum(dam(stoch.format(*periods), periods=periods)) == value


@pytest.mark.parametrize("unknown", ["START", "0"])
def test_the_first_scenario_may_name_an_unknown_period_only_where_it_plays_no_part(dam, unknown):
    stoch = "SCENARIOS; SC A ROOT 0.5 {}; RHS WATER3 0; SC B {} 0.5 AUTUMN; RHS WATER3 4"
    assert optimum(dam(stoch.format(unknown, "A"))) == 4 + 6
    with pytest.raises(rg.FileFormatError, match=f"line 3: '{unknown}' is not a period"):
        dam(stoch.format(unknown, "ROOT"))


def test_a_random_bound_is_not_taken_for_a_column_that_has_a_number_for_a_name(dam):
    """The summer's purchase is at least 3 or 4, at 2 each. The water serves the autumn."""
    stoch = "INDEP DISCRETE; LO BUY2 3 2 0.5; LO BUY2 4 2 0.5"
    problem = dam(stoch, core=("BUY3", "3   "), periods=("1", "2", "3"))
    assert optimum(problem) == 4 + 8


def test_a_first_scenario_may_restate_the_whole_model(dam):
    """The WATSON pension funds do so, with bounds that the core lacks, and number their scenarios.

    Here the first water is 8, of which 2 can be kept. A dry summer uses those and buys 2 more.
    """
    stoch = (
        "SCENARIOS DISCRETE; SC 1 ROOT 0.5 SPRING; BUY1 COST 1 POWER1 1; RHS WATER1 8;"
        " UP BND KEEP1 2; UP BND USE1 9; RHS WATER2 0 WATER3 4; UP BND BUY2 9;"
        " SC 2 1 0.5 SUMMER; RHS WATER2 4; FX BND BUY2 1"
    )
    assert optimum(dam(stoch)) == 0.5 * 2 * 2 + 0.5 * 2


@pytest.mark.parametrize(("period", "value"), [("AUTUMN", 4 + 8), ("SUMMER", 4 + 4)])
def test_a_price_can_be_known_early(dam, period, value):
    """No water flows in. It is used in summer if autumn's price will be 0, and else in autumn."""
    stoch = f"INDEP DISCRETE; BUY3 COST 0 {period} 0.5; BUY3 COST 6 {period} 0.5"
    assert optimum(dam(stoch)) == value


def test_a_price_can_be_known_after_its_decision(dam):
    stoch = "INDEP DISCRETE; BUY1 COST 0.5 AUTUMN 0.5; BUY1 COST 2.5 AUTUMN 0.5"
    assert optimum(dam(stoch, solver="cuts")) == 4 * 1.5 + 8


@pytest.mark.parametrize("solver", ["auto", "cuts"])
def test_a_row_may_use_a_column_from_two_periods_back(dam, solver):
    """What is bought in spring is delivered again in autumn, which leaves the water for summer."""
    again = ("    KEEP2     WATER2", "    BUY1      POWER3    1\n    KEEP2     WATER2")
    problem = dam(core=again, solver=solver)
    assert optimum(problem) == 4
    assert problem.stages[1].variable_names == ["KEEP2", "USE2", "BUY2", "BUY1@SUMMER"]


def test_continuous_laws_are_sampled(dam):
    problem = dam("INDEP UNIFORM; RHS WATER2 0 SUMMER 4; RHS WATER3 8 AUTUMN 9")
    # Water is saved while it is needed with a chance of a half: 2 are bought, then 0.5 on average.
    assert problem.train(MEAN, random_state=0).lower_bound == pytest.approx(2 + 2 * 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (
            "SCENARIOS; SC A ROOT 0.5 SUMMER; RHS WATER2 0; SC B A 0.5 AUTUMN; RHS WATER2 4",
            "only later",
        ),
        (
            "SCENARIOS; SC A ROOT 0.5 SUMMER; RHS WATER2 0; SC B A 0.5 WINTER",
            "must name the period",
        ),
        ("INDEP DISCRETE; RHS WATER3 0 SUMMER 0.5; RHS WATER3 4 AUTUMN 0.5", "different periods"),
        ("INDEP DISCRETE; RHS WATER1 0 0.5; RHS WATER1 4 0.5", "first stage"),
        ("INDEP UNIFORM; BUY3 COST 0 SUMMER 4", "continuous law"),
    ],
)
def test_contradictory_timing_is_refused(dam, stoch, message):
    with pytest.raises(rg.FileFormatError, match=rf"dam\.sto, line \d+: .*{message}"):
        dam(stoch)


def test_a_value_is_known_by_the_time_its_row_must_hold(dam):
    with pytest.warns(rg.RiskGapWarning, match="read as becoming known in 'SUMMER'"):
        assert optimum(dam(independent().replace("SUMMER", "AUTUMN"))) == BLIND


@pytest.mark.parametrize(
    ("name", "solver", "value"),
    [
        ("lands_3stage", "auto", 719.2066667),
        ("lands_3stage", "cuts", 719.2066667),
        ("KandW3R", "auto", 2613),
        ("sgpf5y3", "auto", -3027.6035),
        ("pltexpA3", "auto", -13.969368),
        ("pltexpA3", "cuts", -13.969368),
        ("pltexpA6_6", "auto", -28.134408),
        ("hydro5", "auto", 25127.5),
    ],
)
def test_a_public_problem_has_its_known_optimum(shared_data, name, solver, value):
    assert optimum(rg.read_smps(shared_data / "smps" / name, solver=solver)) == value
