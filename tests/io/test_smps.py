"""The SMPS reader on the project's own samples, against values derived by hand."""

import gzip
import itertools
import pickle
import random
import re
import shutil
import warnings
from pathlib import Path

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from riskgap import limits
from riskgap.exceptions import (
    FileFormatError,
    InfeasibleError,
    InputError,
    LimitError,
    RiskGapError,
    RiskGapWarning,
)
from riskgap.io.smps import read_smps
from riskgap.risk import Expectation

pytestmark = pytest.mark.filterwarnings("error::riskgap.exceptions.RiskGapWarning")

SAMPLES = Path(__file__).parent / "samples" / "smps"
MILL = {kind: (SAMPLES / "mill" / f"mill.{kind}").read_text() for kind in ("cor", "tim", "sto")}
X = [3, 2]
UPPER = " UP BND       MAKE      50"
SHORT = "    SHORT     COST      8              DEMAND    1"
EXPLICIT = """PERIODS EXPLICIT; NOW; LATER
ROWS; BUDGET NOW; MINIMUM NOW; STOCK LATER; LABOUR LATER; DEMAND LATER
COLUMNS; BUY NOW; HIRE NOW; MAKE LATER; SHORT LATER"""


def loss(demand=4, grain=1, hands=1, penalty=8, price=2, most=50, least=0, constant=0):
    """The mill's loss at X: it makes what it can, because a shortage costs more."""
    made = max(least, min(3 * grain, 4 / hands, demand, most))
    return constant + 3 * price + 2 + made + penalty * max(demand - made, 0)


@pytest.fixture
def mill(tmp_path):
    """Read the mill after changing its files.

    A change is a pair (old, new), a function of the text, or the text between the title and
    ENDATA. A semicolon stands for a line break.
    """

    def read(sense=None, **changes):
        for kind, text in MILL.items():
            change = changes.get(kind, ("", ""))
            if isinstance(change, str):
                text = f"NAME\n{change}\nENDATA\n"
            elif callable(change):
                text = change(text)
            else:
                assert change[0] in text
                text = text.replace(*change, 1)
            data = text if isinstance(text, bytes) else text.replace(";", "\n").encode()
            (tmp_path / f"mill.{kind}").write_bytes(data)
        return read_smps(tmp_path, sense=sense)

    return read


def assert_law(problem, losses, probabilities):
    scenarios, weights = problem.support()
    assert_allclose(problem.losses(X, scenarios), losses)
    assert_allclose(weights, probabilities)


def assert_is_mill(problem):
    assert_law(problem, [10, 19, 35], [0.25, 0.5, 0.25])


def optimum(problem):
    return problem.solve(Expectation(), *problem.support())


# The samples


def test_mill_has_the_optimum_found_by_hand():
    # A unit of capacity costs 2.5 and saves 7 P(demand is larger), so 4 units are best.
    problem = read_smps(SAMPLES / "mill")
    assert_array_equal(problem.support()[0], [[2], [4], [6]])
    assert_is_mill(problem)
    solution = optimum(problem)
    assert_allclose(solution.x, [4, 2], atol=1e-6)
    assert solution.value == pytest.approx(10 + 3.5 + 0.25 * 16)


def test_depot_has_the_optimum_found_by_enumeration():
    def profit(crates):
        total = 10 - 3 - 2 * crates
        seasons = [(0.2, 4, 1, 2), (0.3, 4, 0.5, 2), (0.5, 5.5, 1, 7)]
        for (p, price, kept, most), (r, refund) in itertools.product(
            seasons, [(0.75, 0.75), (0.25, 0)]
        ):
            sold = min(kept * crates, most)
            total += p * r * (price * sold + refund * (kept * crates - sold))
        return total

    best = max(range(1, 7), key=profit)
    assert profit(7) > profit(best), "the range of `orders` must be what binds"
    solution = optimum(read_smps(SAMPLES / "depot"))
    assert_allclose(solution.x, [1, best], atol=1e-6)
    assert solution.value == pytest.approx(-profit(best))


def test_fixed_format_names_can_hold_blanks():
    problem = read_smps(SAMPLES / "blanks")
    assert_allclose(problem.losses({"TO BUY": 4}, [[1], [9]]), [5, -40])


def test_problem_survives_pickle():
    assert_is_mill(pickle.loads(pickle.dumps(read_smps(SAMPLES / "mill"))))


# The stoch file


@pytest.mark.parametrize(
    ("element", "values", "losses"),
    [
        ("RHS DEMAND", (1, 7), [loss(demand=1), loss(demand=7)]),
        ("SHORT COST", (3, 9), [loss(penalty=3), loss(penalty=9)]),
        ("BUY COST", (1, 5), [loss(price=1), loss(price=5)]),
        ("BUY STOCK", (-0.5, 0), [loss(grain=0.5), loss(grain=0)]),
        ("MAKE LABOUR", (2, 4), [loss(hands=2), loss(hands=4)]),
        ("HIRE DEMAND", (0.25, 1), [loss(demand=3.5), loss(demand=2)]),
        ("B COST", (5, -7), [loss(constant=-5), loss(constant=7)]),
        ("UP BND MAKE", (1, 2), [loss(most=1), loss(most=2)]),
        ("UP MAKE", (1, 2), [loss(most=1), loss(most=2)]),
        ("LO BND SHORT", (2, 3), [loss(most=2), loss(most=1)]),
        ("FX BND SHORT", (2, 5), [loss(most=2), 8 + 8 * 5]),
    ],
)
@pytest.mark.parametrize(
    "layout",
    [
        "INDEP DISCRETE; {0} {1} 0.3; {0} {2} LATER 0.7",
        "BLOCKS DISCRETE; BL A LATER 0.3; {0} {1}; BL A 0.7; {0} {2}",
        "SCENARIOS; SC A ROOT 0.3 LATER; {0} {1}; SC B A 0.7 LATER; {0} {2}",
    ],
    ids=["indep", "blocks", "scenarios"],
)
def test_every_part_can_be_random_in_every_section(mill, layout, element, values, losses):
    assert_law(mill(sto=layout.format(element, *values)), losses, [0.3, 0.7])


@pytest.mark.parametrize(("mode", "demands"), [("ADD", (4.5, 6)), ("MULTIPLY", (2, 8))])
def test_modes_combine_with_the_core_and_scenarios_keep_the_files_values(mill, mode, demands):
    problem = mill(sto=f"INDEP DISCRETE {mode}; B DEMAND 0.5 0.5; B DEMAND 2 0.5")
    assert_array_equal(problem.support()[0], [[0.5], [2]])
    assert_law(problem, [loss(demand) for demand in demands], [0.5, 0.5])


@pytest.mark.parametrize(
    ("mode", "losses"),
    [
        ("REPLACE", [loss(5), loss(5, penalty=2), loss(6, penalty=2), loss(penalty=3)]),
        ("ADD", [loss(9), loss(9, penalty=10), loss(10, penalty=10), loss(penalty=11)]),
        ("MULTIPLY", [loss(20), loss(20, penalty=16), loss(24, penalty=16), loss(penalty=24)]),
    ],
)
def test_scenario_inherits_from_its_parent_and_from_the_core_for_root(mill, mode, losses):
    problem = mill(
        sto=f"SCENARIOS DISCRETE {mode}; SC A ROOT 0.1 NOW; B DEMAND 5; SC B A 0.2 LATER;"
        " SHORT COST 2; SC C B 0.3 LATER; B DEMAND 6; SC D 'ROOT' 0.4 LATER; SHORT COST 3"
    )
    assert_law(problem, losses, [0.1, 0.2, 0.3, 0.4])


def test_realisation_inherits_from_the_first_of_its_block_not_the_previous(mill):
    problem = mill(
        sto="BLOCKS DISCRETE; BL A LATER 0.5; B DEMAND 5; SHORT COST 3;"
        " BL A LATER 0.3; B DEMAND 7; BL A LATER 0.2; SHORT COST 4"
    )
    losses = [loss(5, penalty=3), loss(7, penalty=3), loss(5, penalty=4)]
    assert_law(problem, losses, [0.5, 0.3, 0.2])


def test_elements_and_blocks_are_independent_and_in_file_order(mill):
    problem = mill(
        sto="INDEP DISCRETE; SHORT COST 3 0.5; B DEMAND 5 1; SHORT COST 4 0.5;"
        "BLOCKS DISCRETE; BL A 0.2; MAKE LABOUR 2 STOCK 1; BL A 0.8; MAKE LABOUR 4 STOCK 1"
    )
    assert_array_equal(problem.support()[0][0], [3, 5, 2, 1])
    losses = [loss(5, penalty=penalty, hands=hands) for penalty in (3, 4) for hands in (2, 4)]
    assert_law(problem, losses, [0.1, 0.4, 0.1, 0.4])


@pytest.mark.parametrize(
    ("line", "mean", "variance"),
    [
        ("NORMAL; B DEMAND 10 4", 10, 4),
        ("UNIFORM; B DEMAND 2 LATER 8", 5, 3),
        ("GAMMA; B DEMAND 2 5", 10, 20),
        ("BETA; B DEMAND 2 6", 0.25, 1 / 48),
        ("LOGNORM; B DEMAND 1 0.04", np.exp(1.02), np.expm1(0.04) * np.exp(2.04)),
    ],
)
def test_continuous_laws_have_the_moments_of_their_parameters(mill, line, mean, variance):
    draws = mill(sto=f"INDEP {line}").sample(100_000, random_state=0)[:, 0]
    assert abs(draws.mean() - mean) < 5 * stats.sem(draws)
    assert abs(draws.var() - variance) < 5 * stats.sem((draws - mean) ** 2)


@pytest.mark.parametrize(
    "line", ["NORMAL; B DEMAND 1 0", "UNIFORM; B DEMAND 1 1", "LOGNORM; B DEMAND 0 0"]
)
def test_law_without_spread_is_a_constant(mill, line):
    assert_law(mill(sto=f"INDEP {line}"), [loss(1)], [1])


def test_random_rhs_moves_both_ends_of_a_ranged_row(mill):
    # Paid to fall short, the mill fills the row to its upper end: the demand plus 2.
    problem = mill(
        cor=lambda text: text.replace("COST      8", "COST -1").replace(
            "BOUNDS", "RANGES; R DEMAND 2;BOUNDS"
        )
    )
    assert_law(problem, [8 - 4, 8 - 6, 8 - 8], [0.25, 0.5, 0.25])
    assert_is_mill(mill(cor=("BOUNDS", "RANGES; R DEMAND 2;BOUNDS")))


def test_random_rhs_switches_on_a_row_that_the_core_switches_off(mill):
    assert_is_mill(mill(cor=("DEMAND    4", "DEMAND -1e30")))


def test_first_stage_data_that_all_scenarios_share_replaces_the_cores(mill):
    problem = mill(sto="SCENARIOS; SC A ROOT 0.5 NOW; B BUDGET 3; SC B A 0.5 LATER; B DEMAND 6")
    assert_allclose(optimum(problem).x, [2, 1], atol=1e-6)


def test_column_may_be_called_like_a_code(mill):
    for name in ("SC", "UP", "RHS"):
        problem = mill(
            cor=("SHORT", name), sto=f"SCENARIOS; SC A ROOT 1 LATER; {name} COST 3 DEMAND 1"
        )
        assert_law(problem, [loss(penalty=3)], [1])


@pytest.mark.parametrize(
    ("written", "warns"),
    [([0.16667] * 6, False)]
    + [([p] * n, True) for p, n in [(0.333, 3), (0.33, 3), (0.166, 6), (0.017, 60), (0.14, 7)]],
)
def test_rounded_probabilities_are_rescaled(mill, written, warns):
    text = "INDEP DISCRETE" + "".join(f"; B DEMAND {i} {p}" for i, p in enumerate(written))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RiskGapWarning)
        assert_allclose(mill(sto=text).support()[1], 1 / len(written), rtol=1e-14)
    assert len(caught) == warns


@pytest.mark.parametrize(("p", "n"), [(0.025, 39), (0.017, 50), (0.3, 3), (0.33, 2), (0, 3)])
def test_equal_probabilities_with_a_lost_outcome_are_refused(mill, p, n):
    with pytest.raises(FileFormatError, match="too far from 1"):
        mill(sto="INDEP DISCRETE" + "".join(f"; B DEMAND {i} {p}" for i in range(n)))


def test_the_largest_rescaling_is_named_and_the_others_are_counted(mill):
    text = "INDEP DISCRETE; B DEMAND 1 0.9995; SHORT COST 3 0.9991; MAKE COST 1 0.99995"
    with pytest.warns(RiskGapWarning, match="line 4: .*'SHORT COST' sum to 0.9991.* 1 more"):
        mill(sto=text)


@pytest.mark.parametrize("text", ["", "INDEP DISCRETE", "SCENARIOS; SC A ROOT 1 LATER"])
def test_stoch_file_without_a_random_entry_is_one_scenario(mill, text):
    with pytest.warns(RiskGapWarning, match="the core is read as the only scenario"):
        problem = mill(sto=text, cor=("BOUNDS", " B COST -5;BOUNDS"))
    assert_law(problem, [loss(constant=5)], [1])
    # Four units of capacity at 2.5, and four made at 1.
    assert optimum(problem).value == pytest.approx(5 + 10 + 4)


def test_stoch_file_that_only_restates_the_first_stage_is_one_scenario(mill):
    problem = mill(sto="SCENARIOS; SC A ROOT 1 NOW; B BUDGET 3")
    assert_allclose(optimum(problem).x, [2, 1], atol=1e-6)


def test_smps_file_lists_the_three_files(tmp_path):
    for kind, stem in [("cor", "a"), ("tim", "b"), ("sto", "c")]:
        (tmp_path / f"{stem}.{kind}").write_text(MILL[kind])
    path = tmp_path / "model.smps"
    path.write_text("a.cor\nc.sto\nb.tim\n")
    assert_law(read_smps(path), [loss(2), loss(4), loss(6)], [0.25, 0.5, 0.25])
    path.write_text("a.cor\nb.tim\n")
    with pytest.raises(FileFormatError, match="must list a core"):
        read_smps(path)


# The core file


def random_core(rng):
    """A feasible, bounded model with every type of row, range and bound."""
    kinds = ["UP 6", "LO -2", "FX 1", "FR", "MI", "PL", "BV", "LI -1", "UI 5", "MI,UP 3"]
    kinds = [*rng.permutation(kinds), "LO 0.5,SC 7", "LO 0.75,SC 4"]
    inside = [1 if kind in ("FX 1", "BV") else 0 for kind in kinds]
    matrix = np.vstack([np.eye(len(kinds)), rng.integers(-3, 4, size=(6, len(kinds)))])
    matrix[len(kinds) : -3, 6:] = 0
    order = [*range(6), *range(len(kinds), len(matrix) - 3), *range(6, 12), -3, -2, -1]
    matrix = matrix[order]
    rows, sides, ranges = [], [], []
    for i, row in enumerate(matrix):
        kind, width = rng.choice(list("ELG")), rng.choice([-1, 1]) * rng.uniform(1, 9)
        upward = kind == "G" or (kind == "E" and width > 0)
        rows.append(f" {kind} R{i}")
        sides.append(f" B R{i} {row @ inside - abs(width) * (0.4 if upward else -0.4)}")
        ranges.append(f" S R{i} {width}")
    columns = []
    for j, column in enumerate(matrix.T):
        lines = [f" C{j} OBJ {rng.normal()}"]
        lines += [f" C{j} R{i} {value}" for i, value in enumerate(column) if value]
        if j < 10 and rng.random() < 0.3:
            lines = [" M 'MARKER' 'INTORG'", *lines, " M 'MARKER' 'INTEND'"]
        columns += lines
    bounds = [
        f" {bound[:2]} BND C{j}{bound[2:]}"
        for j, kind in enumerate(kinds)
        for bound in kind.split(",")
    ]
    sense = rng.choice(["OBJSENSE MAX", "OBJSENSE\n    MAX", "OBJSENSE\n    MIN"])
    lines = ["NAME", sense, "ROWS", " N OBJ", *rows, "COLUMNS", *columns, "RHS", " B OBJ 2.5"]
    return "\n".join([*lines, *sides, "RANGES", *ranges, "BOUNDS", *bounds, "ENDATA\n"])


@pytest.mark.parametrize("seed", range(15))
def test_core_has_the_optimum_that_highs_reads_from_it(mill, tmp_path, seed):
    text = random_core(np.random.default_rng(seed))
    problem = mill(
        cor=lambda _: text, tim="PERIODS; C0 R0 A; C6 R9 Z", sto="INDEP DISCRETE ADD; B R9 0 1"
    )
    (tmp_path / "copy.mps").write_text(text)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0)
    highs.readModel(str(tmp_path / "copy.mps"))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    sign = -1 if "MAX" in text else 1
    assert optimum(problem).value == pytest.approx(sign * highs.getObjectiveValue(), rel=1e-4)


def test_sense_argument_overrides_the_file(mill):
    assert_is_mill(mill(sense="min", cor=("ROWS", "OBJSENSE MAXIMIZE;ROWS")))
    with pytest.raises(InputError, match="sense must be one of"):
        mill(sense="maximum")


def test_first_stage_semicontinuous_column_gains_a_switch(mill):
    # 4 units are best, but the choice is 0 or 5 to 9, and MINIMUM rules out 0.
    problem = mill(cor=(UPPER, " LO BND BUY 5; SC BND BUY 9"))
    assert_allclose(optimum(problem).x[[0, 2]], [5, 1], atol=1e-6)
    assert problem.losses({"BUY": 5, "HIRE": 2, "BUY.on": 1}, [[2]]) == pytest.approx(14)


def test_a_stage_may_have_no_rows(mill):
    problem = mill(
        cor="ROWS; N COST;COLUMNS; BUY COST 2; HIRE COST 1; MAKE COST 3",
        tim="PERIODS; BUY COST NOW; MAKE COST LATER",
        sto="INDEP DISCRETE; LO BND MAKE 1 0.5; LO BND MAKE 2 0.5",
    )
    assert_law(problem, [11, 14], [0.5, 0.5])


def test_violated_first_stage_row_is_named(mill):
    problem = mill(cor=(" L  BUDGET", " E  BUDGET"))
    for x, name in [([0, 10], "MINIMUM"), ([1, 1], "BUDGET")]:
        with pytest.raises(InfeasibleError, match=name):
            problem.check_candidate(x)


def test_integer_column_without_bounds_is_binary_with_a_warning(mill):
    def mark(text):
        text = text.replace("    HIRE", " M 'MARKER' 'INTORG';    HIRE", 1)
        return text.replace("    MAKE", " M 'MARKER' 'INTEND';    MAKE", 1)

    with pytest.warns(RiskGapWarning, match="line 14: integer columns without bounds"):
        assert_allclose(optimum(mill(cor=mark)).x, [2, 1], atol=1e-6)


def test_negative_upper_bound_frees_the_lower_one_with_a_warning(mill):
    with pytest.warns(RiskGapWarning, match="line 22: columns with a negative upper bound"):
        assert_allclose(mill(cor=("MAKE      50", "MAKE -1")).losses(X, [[4]]), 8 - 1 + 8 * 5)


# Files as they come

SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "no final newline": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "indented headers": lambda text: re.sub(r"(?m)^(?=[A-Z])", "  ", text),
    "unindented data": lambda text: re.sub(r"(?m)^ +", "", text),
    "lower case": str.lower,
    "blank lines and comments": lambda text: text.replace("\n", " \n\n* a\n#b\n   * c\n"),
    "trailing comments": lambda text: text.replace("\n", " $ a remark\n"),
    "no title": lambda text: re.sub(r"(?m)^\w+ +MILL\n", "", text),
    "no name": lambda text: text.replace("MILL", ""),
    "other names": lambda text: text.replace("MILL", f"model {len(text)}"),
    "NAME as title": lambda text: re.sub("TIME|STOCH", "NAME", text),
    "fortran": lambda text: re.sub(r"(?<= )(\d)(?=\s)", r".\1D+01", text),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.replace("DEMAND", "DEMANDÉ").encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_change_the_problem(mill, spelling):
    assert_is_mill(mill(**dict.fromkeys(MILL, SPELLINGS[spelling])))


@pytest.mark.parametrize(
    "changes",
    [
        {"tim": EXPLICIT},
        {"tim": EXPLICIT.replace("COLUMNS", " COST NOW;COLS")},
        {"tim": ("BUDGET", "COST")},
        {"tim": ("IMPLICIT", "2")},
        {"tim": ("LATER", "Stage 1"), "sto": lambda text: text.replace("LATER", "Stage 1")},
        {
            "cor": lambda text: text.replace(" N  COST\n", "").replace(
                "COLUMNS", " N COST;COLUMNS"
            ),
            "tim": ("BUDGET", "COST"),
        },
        {"cor": ("NAME", "OBJSENSE; MIN;OBJNAME; COST;NAME")},
        {
            "cor": lambda text: text.replace(" B  ", "    ").replace("BND", ""),
            "sto": lambda text: text.replace(" B ", " RHS "),
        },
        {
            "cor": lambda text: text.replace("    HIRE      LABOUR    -2\n", "").replace(
                "RHS", " HIRE LABOUR -2;RHS"
            )
        },
        {"cor": (SHORT, SHORT + "; SHORT BUDGET 0")},
        {"cor": ("BUDGET    10", "BUDGET 1e30")},
        {"cor": ("MAKE      50", "MAKE Infinity")},
        {"sto": (" B ", " rhs ")},
    ],
)
def test_equivalent_files_give_the_same_problem(mill, changes):
    assert_is_mill(mill(**changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cor": ("COLUMNS", " N SPARE;COLUMNS")}, "cor, line 10: .*N row 'SPARE' is ignored"),
        ({"cor": ("BOUNDS", " B2 STOCK 9;BOUNDS")}, "cor, line 21: the RHS set 'B2' is ignored"),
        ({"cor": (UPPER, UPPER + "; UP B2 MAKE 1")}, "line 23: the BOUNDS set 'B2' is ignored"),
        ({"cor": (UPPER, " UP BND MAKE 1;" + UPPER)}, "line 23: this replaces an earlier upper"),
        ({"cor": ("BOUNDS", "RANGES; R COST 1;BOUNDS")}, "line 22: the range of the N row"),
        ({"cor": ("* Buy", "*SENSE:Maximize")}, "line 1: a comment is no OBJSENSE"),
        ({"cor": (SHORT, SHORT + "; *OLD COST 1")}, r"line 18: '\*OLD' is read as a column"),
        ({"cor": ("ENDATA", "ENDATA;Sent by mail")}, "line 24: the text after ENDATA"),
        ({"tim": ("BUDGET", "MINIMUM")}, "tim, line .*before the first period"),
        ({"tim": ("LATER", "TIME2")}, "sto, line 3: the time file has no period 'LATER'"),
        (
            {
                "sto": "SCENARIOS; SC A ROOT .25 NOW; B DEMAND 2; SC B ROOT .5 NOW; SC C A .25 NOW;"
                " B DEMAND 6"
            },
            "line 5: scenarios that branch in the first period",
        ),
        (
            {
                "sto": "SCENARIOS; SC A ROOT .25 LATER 0; B DEMAND 2; SC B ROOT .5; SC C A .25;"
                " B DEMAND 6"
            },
            "line 3: the number after a scenario's period",
        ),
    ],
)
def test_what_is_ignored_gets_a_warning_with_its_line(mill, changes, message):
    with pytest.warns(RiskGapWarning, match=message) as caught:
        problem = mill(**changes)
    assert_is_mill(problem)
    assert [warning.filename for warning in caught] == [__file__]


def test_random_value_in_a_spare_n_row_is_ignored_with_a_warning(mill):
    with pytest.warns(RiskGapWarning) as caught:
        assert_is_mill(
            mill(cor=("COLUMNS", " N SPARE;COLUMNS"), sto=("ENDATA", " MAKE SPARE 9 1;ENDATA"))
        )
    assert "mill.sto, line 6: values in N rows" in str(caught[-1].message)


# Refusals

REFUSED = {
    "cor": [
        (("ENDATA", ""), 22, "without ENDATA"),
        (("ENDATA", "ENDATA;QUADOBJ"), 24, "goes on after"),
        (("ENDATA", "QUADOBJ; BUY BUY 1;ENDATA"), 23, "quadratic"),
        (("ENDATA", "SOS; S1 SOS A 1;ENDATA"), 23, "SOS"),
        (("BOUNDS", "LIMITS"), 21, "unknown section"),
        (("BOUNDS", "RHS"), 21, "second RHS section"),
        (("ROWS", ""), 4, "section header"),
        (("ROWS", "OBJSENSE;ROWS"), 3, "no value"),
        (("ROWS", "OBJSENSE UP;ROWS"), 3, "MIN or MAX"),
        (("ROWS", "OBJSENSE MAX; MIN;ROWS"), 4, "one value"),
        (("ROWS", "OBJNAME STOCK;ROWS"), 3, "no N row"),
        ((" N  COST", " L  COST"), 3, "objective"),
        ((" L  STOCK", " X  STOCK"), 7, "row's type"),
        ((" L  STOCK", " L  BUDGET"), 7, "second row"),
        (("LABOUR    -2", "LABOR     -2"), 14, "no row 'LABOR'"),
        (("LABOUR    -2", "Labour    -2"), 14, "letter case"),
        (("LABOUR    -2", "LABOUR"), 14, "pairs of a row and a value"),
        (("LABOUR    -2", "BUDGET    -2"), 14, "second coefficient"),
        (("-2", "-2,5"), 14, "decimal point"),
        (("-2", "nan"), 14, "not a number"),
        (("-2", "1_0"), 14, "not a number"),
        (("-2", "1e30"), 14, "must be finite"),
        ((SHORT, " M 'MARKER' 'INTEND'"), 17, "INTORG"),
        ((SHORT, " M 'MARKER' 'INTORG'; BUY LABOUR 1"), 18, "inside and outside"),
        (("DEMAND    4", "BUDGET    4"), 20, "second value"),
        (("DEMAND    4", "DEMAND    1e30"), 20, "right-hand side inf"),
        (("DEMAND    4", "COST      1e30"), 20, "right-hand side inf"),
        ((UPPER, " UP BND MAKES 5"), 22, "no column 'MAKES'"),
        ((UPPER, " UP BND MAKE"), 22, "has no value"),
        ((UPPER, " XX BND MAKE 5"), 22, "bound's type"),
        ((UPPER, UPPER + "; LO BND MAKE 60"), 23, "bounds 60 and 50"),
        ((UPPER, " LO BND MAKE 1; SC BND MAKE 1e30"), 23, "finite bounds"),
    ],
    "tim": [
        (("ENDATA", ""), 4, "without ENDATA"),
        (("ENDATA", " MAKE STOCK LAST;ENDATA"), 5, "must begin after the one before"),
        (("IMPLICIT", "3"), 2, "3 periods are announced, and 2 follow"),
        (("LATER", "NOW"), 4, "second period is called"),
        (("LATER", ""), 4, "its name"),
        (("MAKE", "BAKE"), 4, "no column 'BAKE'"),
        (("STOCK", "STACK"), 4, "no row 'STACK'"),
        (("STOCK", "LABOUR"), 4, "row 'STOCK' holds the column 'MAKE' of a later period"),
        ("PERIODS; BUY BUDGET NOW", 3, "two periods, got 1"),
        ("PERIODS; MAKE STOCK LATER; BUY BUDGET NOW", 4, "must begin after"),
        (EXPLICIT.replace("; SHORT LATER", ""), 14, "column 'SHORT' .* has no period"),
        (EXPLICIT.replace("SHORT LATER", "SHORT SOON"), 15, "one of the periods"),
        (EXPLICIT + "; SHORT NOW", 16, "two periods"),
    ],
    "sto": [
        (("ENDATA", ""), 5, "without ENDATA"),
        ("NODES", 2, "NODES"),
        ("CHANCE", 2, "chance constraints"),
        ("BLOCKS MVNORMAL", 2, "MVNORMAL"),
        ("BLOCKS LINTR", 2, "LINTR"),
        ("INDEP DISCRETE DIVIDE", 2, "DIVIDE"),
        (("0.5", "0.4"), 3, "sum to 0.9,"),
        (("0.5", "0.505"), 3, "sum to 1.005,"),
        (("0.5", "-0.5"), 4, "probability must be"),
        (("LATER", "NOW"), 3, "first period"),
        (("DEMAND", "DEMANDS"), 3, "no row 'DEMANDS'"),
        ((" B ", " SHIRT "), 3, "no column or RHS set 'SHIRT'"),
        ("INDEP DISCRETE; B DEMAND 1 000 1", 3, "'000' is not a period"),
        ("INDEP DISCRETE; B DEMAND 1 1 STOCK 2 1", 3, "is not a period"),
        ("INDEP DISCRETE; B DEMAND 1 T2 1; B STOCK 1 T3 1", 4, "'T3' is not a period"),
        ("INDEP DISCRETE; B DEMAND 1", 3, "second number"),
        ("INDEP DISCRETE; B BUDGET 8 0.5; B BUDGET 9 0.5", 3, "'BUDGET' is in the first stage"),
        ("INDEP DISCRETE; MAKE BUDGET 1 1", 3, "'BUDGET' is in the first stage"),
        ("INDEP UNIFORM; UP BND BUY 8 9", 3, "'BUY' is in the first stage"),
        ("INDEP DISCRETE; FR BND MAKE 1 1", 3, "LO, UP or FX"),
        ("INDEP DISCRETE ADD; UP BND SHORT 1 1", 3, "finite value in the core"),
        ("INDEP NORMAL; B DEMAND 1 1; RHS DEMAND 2 1", 4, "already has a law, from line 3"),
        ("INDEP NORMAL; B DEMAND 1 -1", 3, "variance"),
        ("INDEP UNIFORM; B DEMAND 2 1", 3, "lower end"),
        ("INDEP GAMMA; B DEMAND 0 1", 3, "positive"),
        ("INDEP BETA; B DEMAND 1 0", 3, "positive"),
        ("INDEP LOGNORM; B DEMAND 500 100", 3, "logarithm"),
        ("BLOCKS; B DEMAND 1", 3, "a BL line"),
        ("BLOCKS; BL A LATER 1; BL Z 1; B DEMAND 1", 3, "no value"),
        ("BLOCKS; BL A 1; B DEMAND 1; B DEMAND 2", 5, "twice"),
        ("BLOCKS; BL A 1; B DEMAND 1; BL Z 1; B DEMAND 2", 6, "already has a law"),
        ("BLOCKS; BL A .5; B DEMAND 1;BLOCKS ADD; BL A .5", 6, "mixed"),
        ("SCENARIOS; SC A Z 1 LATER", 3, "parent 'Z'"),
        ("SCENARIOS; SC A ROOT .2; SC A ROOT .2; SC B A .6", 5, "parent 'A'"),
        ("SCENARIOS; SC A ROOT 1 LATER B DEMAND 1", 3, "is not a period"),
        ("SCENARIOS; SC A ROOT .5; UP BND SHORT 9; SC B ROOT .5", 4, "infinite"),
    ],
}


@pytest.mark.parametrize(
    ("kind", "change", "line", "cause"),
    [(kind, *case) for kind, cases in REFUSED.items() for case in cases],
)
def test_error_names_the_file_the_line_and_the_cause(mill, kind, change, line, cause):
    with pytest.raises(FileFormatError, match=rf"mill\.{kind}, line {line}: .*{cause}"):
        mill(**{kind: change})


@pytest.mark.parametrize(
    ("core", "element", "cause"),
    [
        (("BOUNDS", "RANGES; R DEMAND 2;BOUNDS"), "R DEMAND", "random ranges"),
        (("BOUNDS", " RHS2 DEMAND 2;BOUNDS"), "RHS2 DEMAND", "not the first RHS set"),
        (("ENDATA", " UP B2 MAKE 2;ENDATA"), "UP B2 MAKE", "not the first BOUNDS set"),
        (("SHORT", "B"), "B DEMAND", "both a column and the right-hand side"),
        ((UPPER, " LO BND MAKE 1; SC BND MAKE 9"), "UP BND MAKE", "semi-continuous"),
    ],
)
def test_random_element_with_a_doubtful_meaning_is_refused(mill, core, element, cause):
    with pytest.raises(FileFormatError, match=f"sto, line 3: .*{cause}"):
        mill(cor=core, sto=f"INDEP DISCRETE; {element} 3 1")


@pytest.mark.parametrize("kind", MILL)
def test_every_truncation_is_refused(mill, kind):
    for length in range(0, len(MILL[kind]) - 1, 3):
        with pytest.raises(FileFormatError, match=rf"mill\.{kind}"):
            mill(**{kind: lambda text, length=length: text[:length]})


def test_error_in_a_fixed_format_file_names_its_own_line(tmp_path):
    shutil.copytree(SAMPLES / "blanks", tmp_path, dirs_exist_ok=True)
    core = tmp_path / "blanks.cor"
    core.write_text(core.read_text().replace("DAY 1     1", "DAY 2     1"))
    with pytest.raises(FileFormatError, match="line 10: the core file has no row 'DAY 2'"):
        read_smps(tmp_path)


# Finding the files


def lay_out(folder, names):
    """Write the mill under `names`. A name that begins with ! gets content that cannot be read."""
    for name in names.split():
        kind = next((kind for kind in ("tim", "sto") if f".{kind}" in name.lower()), "cor")
        data = b"decoy" if name[0] == "!" else MILL[kind].encode()
        path = folder / name.lstrip("!")
        path.write_bytes(gzip.compress(data) if name.lower().endswith("gz") else data)


@pytest.mark.parametrize(
    ("names", "path"),
    [
        *(("a.cor a.tim a.sto", path) for path in ("", "a", "A", "a.cor", "a.tim", "a.sto")),
        ("A.CORE a.Time a.STOCH", "a"),
        ("a.mps.gz a.tim.GZ a.sto.gz", "a"),
        ("v1.2.mps v1.2.tim v1.2.sto", "v1.2"),
        ("model.cor stages.tim data.sto", ""),
        ("a.cor !a.mps a.tim a.sto !._a.sto !a.sto.bak !notes.txt", ""),
        ("a.cor a.tim a.sto !a2.cor !a2.tim !a2.sto", "a.tim"),
        ("a.cor a.tim a.sto !a-8.sto", "a"),
        ("a.cor a.tim a.sto !a.cor.gz !a.tim.gz !a.sto.gz", "a.sto"),
        ("a.cor a.tim !a.sto.8 a.sto.16", "a.sto.16"),
    ],
)
def test_files_are_found(tmp_path, names, path):
    lay_out(tmp_path, names)
    assert_is_mill(read_smps(str(tmp_path / path)))


def test_stoch_file_finds_the_core_that_it_shares_and_says_so(tmp_path):
    lay_out(tmp_path, "a.cor a.tim !a-8.sto a-27.sto !a-2.cor !b.cor")
    with pytest.warns(RiskGapWarning, match=r"a\.(cor|tim) is used"):
        assert_is_mill(read_smps(tmp_path / "a-27.sto"))


@pytest.mark.parametrize(
    ("names", "other", "used"),
    [
        ("x.cor x.tim x-3.sto", "x-3.mps", "x.cor"),
        ("x.cor x-3.tim x-3.sto", "x-3.mps", "x.cor"),
        ("x.mps x.tim x-3.sto", "x-3.mps", "x.mps"),
        ("x-3.mps x.tim x-3.sto", "x.cor", "x-3.mps"),
    ],
)
@pytest.mark.parametrize("path", ["", "x-3", "x-3.sto"])
def test_the_core_that_fits_the_time_file_is_used(tmp_path, names, other, used, path):
    lay_out(tmp_path, names)
    (tmp_path / other).write_text(MILL["cor"].replace("MAKE", "MK_1"))
    with pytest.warns(RiskGapWarning) as caught:
        assert_is_mill(read_smps(tmp_path / path))
    assert f"{used} fits the time file" in str(caught[0].message)


def test_an_extensive_form_that_keeps_the_cores_names_is_passed_over(tmp_path):
    lay_out(tmp_path, "x.cor x.tim x-3.sto")
    (tmp_path / "x-3.mps").write_text(MILL["cor"].replace(SHORT, SHORT + "\n COPY COST 1"))
    with pytest.warns(RiskGapWarning):
        assert len(read_smps(tmp_path / "x-3.sto").q) == 2


def test_three_files_can_be_named(tmp_path):
    lay_out(tmp_path, "x.txt y.tim z.sto !x.sto")
    assert_is_mill(read_smps((tmp_path / "x.txt", tmp_path / "y.tim", tmp_path / "z.sto")))


@pytest.mark.parametrize(
    ("names", "path", "message"),
    [
        ("a.cor a.tim a.sto b.cor b.tim b.sto", "", "2 stoch files .*: a.sto, b.sto"),
        ("a.cor a.tim a-8.sto a-27.sto", "a.cor", "2 stoch files .*: a-27.sto, a-8.sto"),
        ("a.cor a.core a.tim a.sto", "a", "2 core files"),
        ("a.cor a.sto", "", "time file .* is missing"),
        ("a5.cor a5.tim a5.sto a50.tim a50.sto", "a50", "core file .* is missing"),
        ("a.cor a.tim a.sto", "b", "no such file"),
        ("a.cor a.tim a.sto", "b.sto", "no such file"),
        ("a.cor a.tim a.sto", "no/a", "no such file"),
        ("a.cor a.tim a.sto notes.txt", "notes.txt", "not an SMPS model"),
        ("", "", "not an SMPS model"),
    ],
)
def test_missing_or_ambiguous_files_are_refused(tmp_path, names, path, message):
    lay_out(tmp_path, names)
    with pytest.raises(FileFormatError, match=message):
        read_smps(tmp_path / path)


@pytest.mark.parametrize("path", [None, 3, ("a.cor", "a.tim")])
def test_path_of_another_type_is_refused(path):
    with pytest.raises(InputError, match="path must be"):
        read_smps(path)


# Limits


@pytest.mark.parametrize(
    ("name", "limit"),
    [("MAX_FILE_BYTES", 100), ("MAX_MODEL_NONZEROS", 5), ("MAX_SAMPLE_VALUES", 2)],
)
def test_limits_are_enforced(mill, monkeypatch, name, limit):
    monkeypatch.setattr(limits, name, limit)
    with pytest.raises(LimitError, match=name):
        mill()


def test_a_long_chain_of_inheriting_scenarios_is_read(mill):
    n = 2000
    chain = "".join(f"; SC S{j + 1} S{j} {1 / n}; B DEMAND {j}" for j in range(n))
    scenarios, weights = mill(sto="SCENARIOS; SC S0 ROOT 0" + chain).support()
    assert weights @ scenarios[:, 0] == pytest.approx((n - 1) / 2)


WORDS = (
    "0 -1 2 1e30 -1e30 1e19 1e-320 nan inf RHS ROOT SC BL UP LO FX FR MI BV N E 'MARKER' 'INTORG' "
    "ENDATA ROWS COLUMNS RANGES BOUNDS PERIODS OBJSENSE OBJNAME INDEP BLOCKS SCENARIOS NORMAL "
    "GAMMA BETA LOGNORM ADD MULTIPLY $ * ² \x00"
)


def mutate(text, rng):
    lines = text.split("\n")
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    words = lines[i].split() or [""]
    word = rng.choice(WORDS.split() if rng.random() < 0.5 else text.split())
    at = rng.randrange(len(lines[i]) + 1)
    lines[i] = rng.choice(
        [
            "",
            lines[j],
            lines[i] + lines[j],
            lines[i] + "\n" + lines[j],
            lines[i] + " " + word,
            lines[i][:at],
            lines[i][:at] + chr(rng.randrange(256)) + lines[i][at + 1 :],
            *[lines[i].replace(rng.choice(words), word, 1)] * 4,
        ]
    )
    return "\n".join(lines)


def fuzz(folder, sample, rounds, seed):
    """Return how many mutated copies of a sample were read. Any foreign error escapes."""
    rng, read = random.Random(seed), 0
    texts = {path.name: path.read_text() for path in sorted((SAMPLES / sample).iterdir())}
    for _ in range(rounds):
        changed = dict(texts)
        for name in rng.choices(list(texts), k=rng.choice([1, 1, 2, 3])):
            changed[name] = mutate(changed[name], rng)
        for name, text in changed.items():
            (folder / name).write_text(text, encoding="utf-8")
        try:
            with warnings.catch_warnings(action="ignore", category=RiskGapWarning):
                problem = read_smps(folder)
            problem.feasible_set()
        except RiskGapError:
            continue
        assert np.isfinite(problem.sample(3, random_state=0)).all()
        read += 1
    return read


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["mill", "depot", "blanks"])
def test_mutated_files_give_a_problem_or_a_riskgap_error(tmp_path, sample):
    assert 0 < fuzz(tmp_path, sample, rounds=500, seed=0) < 500
