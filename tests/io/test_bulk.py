"""A long table gives the same answer, whether pandas reads its body or it is read cell by cell."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riskgap as rg
from riskgap.io.tables import _bulk, _dates, _numbers

N_ROWS = 50
LABELS = {
    "none": None,
    "count": str,
    "iso": lambda k: f"{day(k):%Y-%m-%d}",
    "quoted": lambda k: f'"{day(k):%Y-%m-%d %H:%M:%S}"',
    "zone": lambda k: f"{day(k):%Y-%m-%d} 00:00:00+09:00",
    "german": lambda k: f"{day(k):%d.%m.%Y}",
    "american": lambda k: f"{day(k).month}/{day(k).day}/{day(k).year} 09:30",
    "compact": lambda k: f"{day(k):%Y%m%d}",
}
ODD_CELLS = [
    *["", " ", ".", "-", "NA", "n.a.", "nan", "inf", "-Infinity", "1e999", "True", "abc", "é"],
    *["0.5", "0,5", ".5", ",5", "5.", "5,", "1,234", "1.234", "1 234", "+2", " 3 ", "1_0", "0x1"],
    *["1e", "1e 2", "1d2", "1e-30", "1.7e-25", "3e25", "9" * 19, "0.1234567890123456789", "-0"],
    *["2%", "$2", "(1)", '"2"', '"1,5"', '"a\nb"', '"', '="2"', "1;2", "1\t2", "[1", "\r", "\n"],
    *["-99.99", "2024-02-30", "Total", "\x00", "\u200b2", "\xa02", "−2", "\n\n", "\nDate,A,B,C\n"],
]


def day(k):
    return pd.Timestamp("2024-01-01") + pd.Timedelta(days=k)


def table(kind, label, mark, form, n_rows=N_ROWS):
    steps = np.random.default_rng(0).normal(0, 0.01, (n_rows, 3))
    values = 100 * np.exp(steps.cumsum(axis=0)) if kind == "prices" else steps
    rows = [[format(value, form).replace(".", mark) for value in row] for row in values]
    if LABELS[label] is None:
        return [["A", "B", "C"], *rows]
    return [["Date", "A", "B", "C"], *([LABELS[label](k), *row] for k, row in enumerate(rows))]


def outcome(path, kind, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            frame = rg.read_table(path, kind, **options).distribution
        except rg.FileFormatError:
            return "refused"
    said = [str(warning.message) for warning in caught]
    return frame.to_numpy().tolist(), list(frame.index), list(frame.columns), said


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bulk") / "table.csv"


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    kind=st.sampled_from(["prices", "returns"]),
    label=st.sampled_from(list(LABELS)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " ."]),
    form=st.sampled_from([".3f", ".5f", ".17g", ".4e", ".0f"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    frame=st.sampled_from(["{}", "{}\n", "Prices\n\n{}\n\nSource: made up\n"]),
    n_columns=st.sampled_from([1, 4, 4, 4]),
    faults=st.lists(
        st.tuples(st.integers(1, N_ROWS), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    options=st.sampled_from([{}, {"missing": "drop-rows"}, {"decimal": ","}, {"percent": False}]),
)
def test_both_ways_give_the_same_answer(
    path, kind, label, marks, form, ending, frame, n_columns, faults, options
):
    rows = [row[-n_columns:] for row in table(kind, label, marks[1], form)]
    for i, j, cell in faults:
        rows[i][j % len(rows[i])] = cell
    path.write_bytes(frame.format(ending.join(map(marks[0].join, rows))).encode())
    with mock.patch.object(_dates, "_common_format", return_value=None):
        by_cell = outcome(path, kind, **options)
    sizes = {"EDGE_LINES": 6, "FEWEST_LINES": 25, "CHUNK_LINES": 20, "CHUNK_CELLS": 50}
    with mock.patch.multiple(_bulk, **sizes):
        assert outcome(path, kind, **options) == by_cell


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize(
    ("marks", "form"), [(",.", ".17g"), (";,", ".4f"), ("\t.", ".2f"), (" .", ".4f")]
)
def test_a_plain_table_is_not_read_cell_by_cell(path, label, marks, form):
    rows = table("prices", label, marks[1], form, n_rows=1000)
    if marks[0] == " ":
        rows = [[row[0].split()[0].strip('"'), *row[1:]] for row in rows]
    path.write_text("".join(marks[0].join(row) + "\n" for row in rows))
    with mock.patch.object(_numbers, "parse_number", wraps=_numbers.parse_number) as parse:
        returns = rg.read_table(path).distribution
    prices = np.array([[float(cell.replace(",", ".")) for cell in row[-3:]] for row in rows[1:]])
    assert np.array_equal(returns, prices[1:] / prices[:-1] - 1)
    assert parse.call_count < (3000 if label == "count" else 1500)


def test_a_header_of_spaces_may_lack_the_name_of_the_dates(path):
    rows = table("prices", "iso", ".", ".2f", n_rows=400)
    path.write_text("\n".join(map(" ".join, rows)).removeprefix("Date "))
    returns = rg.read_table(path).distribution
    assert list(returns) == ["A", "B", "C"] and returns.index[-1] == day(399)


def test_a_fault_in_the_body_is_named_by_its_place(path):
    rows = table("prices", "iso", ".", ".2f", n_rows=400)
    rows[250][2] = "1O1.5"
    path.write_text("\n".join(map(",".join, rows)))
    with pytest.raises(rg.FileFormatError, match=r"row 251, column 3 \('B'\): '1O1.5' is not a"):
        rg.read_table(path)


def test_too_many_cells_are_refused_before_any_is_parsed(path, monkeypatch):
    path.write_text("A,B\n" + "1.5,2.5\n" * 1000)
    monkeypatch.setattr(rg.limits, "MAX_TABLE_CELLS", 2000)
    monkeypatch.setattr(pd, "read_csv", None)
    with pytest.raises(rg.LimitError, match="2,002"):
        rg.read_table(path)
