from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskgap.io.tables._dates import parse_date
from riskgap.io.tables._numbers import is_number, parse_number


@pytest.mark.parametrize(
    ("cell", "point", "comma"),
    [
        ("1.234", 1.234, 1234),
        ("1,234", 1234, 1.234),
        ("0.234", 0.234, None),
        ("1234,567", None, 1234.567),
        ("1.234.567,5", None, 1234567.5),
        ("1\u202f234,5", None, 1234.5),
        ("1’234.5", 1234.5, None),
        ("12,34,567.5", 1234567.5, None),
        ("0.07%", 0.0007, None),
        ("−1,5 %", None, -0.015),
        ("(1.5%)", -0.015, None),
        ("$(1,200.50)", -1200.5, None),
        ("-$2.5", -2.5, None),
        ("2,5- €", None, -2.5),
        ("CHF 5.-", 5, 5),
        ("1,5E-03", None, 0.0015),
        (".5", 0.5, None),
        ("１２．５", 12.5, None),
    ],
)
def test_a_number_has_its_value_under_each_decimal_mark(cell, point, comma):
    assert (parse_number(cell, "."), parse_number(cell, ",")) == (point, comma)


@pytest.mark.parametrize(
    "cell",
    ["", "nan", "inf", "1e999", "9" * 400, "1_000", "10²", "1.2.3", "1,23,4", "12 34", "--1"]
    + ["(-1)", "-1-", "EUR1", "5k", "0x10", "1/2", "TRUE", "1$234", "1 EUR 234"],
)
def test_a_doubtful_spelling_is_not_a_number(cell):
    assert not is_number(cell)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_back_exactly(value):
    assert parse_number(repr(value), ".") == value
    assert parse_number(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-03-05 09:30:00-05:00", "2024-03-05 14:30"),
        ("5/3/2024 12:15 AM", "2024-03-05 00:15"),
        ("5/3/2024 1:15 PM +0130", "2024-03-05 11:45"),
        ("Tuesday, March 5th, 2024", "2024-03-05"),
        ("5. März 2024", "2024-03-05"),
        ("5 de marzo de 2024", "2024-03-05"),
        ("05MAR2024", "2024-03-05"),
        ("5-Mar-87", "1987-03-05"),
        ("2024年3月5日", "2024-03-05"),
        ("2024-03", "2024-03-01"),
        ("2024M03", "2024-03-01"),
        ("03/2024", "2024-03-01"),
        ("Mar-24", "2024-03-01"),
        ("Q2 2024", "2024-04-01"),
    ],
)
def test_a_date_is_read_in_its_common_spellings(cell, expected):
    assert parse_date(cell, "dmy") == datetime.fromisoformat(expected)


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "1.2024", "MAR", "5/3", "12 Jan", "09:30", "1,2,2024"]
)
def test_an_incomplete_or_impossible_date_is_not_completed(cell):
    assert parse_date(cell, "dmy") is None
