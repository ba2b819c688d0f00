import gzip
import io
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskgap.exceptions import FileFormatError, RiskGapWarning
from riskgap.io.candidates import read_candidate

pytestmark = pytest.mark.filterwarnings("error::riskgap.exceptions.RiskGapWarning")

SAMPLES = Path(__file__).parent / "samples" / "tables"
NAMED = {"x[1]": 1200.5, "y[1,2]": 0.25, "0001": -3.0}
VALUES = list(NAMED.values())
SERIES = pd.Series(NAMED)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("candidates") / "candidate"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        result = read_candidate(path, **options)
        return result if isinstance(result, dict) else result.tolist()

    return read


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def short(value):
    return value[:30] if isinstance(value, str) else "bytes"


@pytest.mark.parametrize("name", ["candidate.csv", "candidate.json"])
def test_the_samples_give_their_values_in_order(name):
    assert list(read_candidate(SAMPLES / name).items()) == list(NAMED.items())


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(NAMED).encode("utf-16"),
        gzip.compress(json.dumps(NAMED).encode()),
        SERIES.to_csv(),
        SERIES.to_csv(header=False),
        SERIES.rename_axis("asset").to_csv(),
        SERIES.to_frame("Weight").to_csv(sep=";", decimal=","),
        SERIES.rename_axis("name").reset_index(name="value").to_csv(),
        SERIES.reset_index().to_csv(),
        SERIES.to_frame().T.to_csv(),
        SERIES.to_frame().T.to_csv(index=False, sep="\t"),
        "x[1],1200.5\ny[1,2],0.25\n0001,-3",
        "x[1],y[1,2],0001\n1200.5,0.25,-3",
        "# Objective value = 7.5\nx[1] 1200.5\ny[1,2] 0.25\n0001 -3\n",
        "Plan for 2024\n\n x[1] ; 1.200,50 € \n\ny[1,2];0,25\n0001;(3)",
        "Source,model\nvalue,name\n1200.5,x[1]\n0.25,y[1,2]\n-3,0001",
        'Plan\nname;x[1];y[1,2];="0001"\nvalue;1200,5;0,25;-3',
    ],
    ids=short,
)
def test_names_and_values_are_found_in_either_orientation(read, content):
    assert read(content) == NAMED


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(VALUES),
        json.dumps({"candidate": VALUES, "upper": None}),
        npy(VALUES),
        npy(np.array([VALUES], ">f4").T),
        "1200.5\n0.25\n-3\n",
        "1200.5,0.25,-3",
        "1.2005e+03 2.5e-01 -3.0e+00\n",
        "1200,5;0,25;-3",
        "weights\n1200,5\n0,25\n-3\n",
        pd.Series(VALUES).to_csv(),
        pd.DataFrame([VALUES]).to_csv(index=False),
    ],
    ids=short,
)
def test_values_without_names_keep_their_order(read, content):
    assert read(content) == VALUES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b\n1,2", {"a": 1, "b": 2}),
        ("a,1\nb,2", {"a": 1, "b": 2}),
        ("a,0\nb,2", {"a": 0, "b": 2}),
        ("0001,0002\n5,7", {"0001": 5, "0002": 7}),
        ("0001,5\n0002,7", {"0001": 5, "0002": 7}),
        ("name,value\n7,5\n8,6", {"7": 5, "8": 6}),
        ("name,value\nNA,5", {"NA": 5}),
        ("a,5", {"a": 5}),
        ("a\n5", {"a": 5}),
        ("y[1,2]\n5", {"y[1,2]": 5}),
        (",a\n0,5", {"a": 5}),
        ("5", [5]),
        ("stock,level,x\n1,2,3", {"stock": 1, "level": 2, "x": 3}),
        ("stock,level\n1,2", {"stock": 1, "level": 2}),
        ('{"candidate": 1, "b": 2}', {"candidate": 1, "b": 2}),
    ],
)
def test_the_smallest_tables_are_read_the_right_way_round(read, content, expected):
    assert read(content) == expected


def test_a_workbook_keeps_the_zeros_that_it_shows_in_a_name(read):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [("x[1]", 1200.5), ("y[1,2]", 0.25), (1, -3)]:
        book.active.append(row)
    book.active["A3"].number_format = "0000"
    book.save(stream)
    assert read(stream.getvalue(), sheet="Sheet") == NAMED


def test_the_options_settle_what_the_file_does_not(read):
    assert read("0,25\n0,75", decimal=",") == [0.25, 0.75]
    assert read("1,2", decimal=".") == [1, 2]
    assert read("Дуб;1,250".encode("cp1251"), decimal=",", encoding="cp1251") == {"Дуб": 1.25}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("name,value,cost\né,1,9\nb,2,9", r"column 3 \('cost'\).*left out"),
        ("Posten,Menge\né,1\nb,2", "'Menge' is taken as a header"),
        ("My plan\né,1\nb,2", "'My plan' has no value"),
        ("objective,7\nname,value\né,1\nb,2", "row 1: .*left out"),
        ("é,1\nb,2".encode("cp1252"), "--encoding"),
        ('{"é": 1, "b": 2}'.encode("cp1252"), "--encoding"),
    ],
)
def test_what_is_left_out_or_guessed_is_announced(read, content, warning):
    with pytest.warns(RiskGapWarning, match=warning):
        assert read(content) == {"é": 1, "b": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1\nb,2\na,3", "row 3, column 1: the name 'a' is already in row 1"),
        ("a,b,a\n1,2,3", "column 3 .*already in row 1, column 1"),
        ("a,\nb,2\nc,3", "row 1, column 2: the value of 'a' is missing"),
        ("a,n/a\nb,2\nc,3", "row 1, column 2: the value is missing"),
        ("a,about 1\nb,2\nc,3", "row 1, column 2: 'about 1' is not a number"),
        ("a,1\nb,2\nc", "row 3, column 2: the value is missing"),
        ("a,1\n,2\nc,3", "row 2, column 1: the name is missing"),
        ("a,b,c\n1,,3", r"row 2, column 2 \('b'\): the value is missing"),
        ("a,b\n,3", r"row 2, column 1 \('a'\): the value is missing"),
        ("1,,3", "row 1, column 1: the value after this one is missing"),
        ("NaN\n2\n3", "row 1, column 1: the value is missing"),
        ("weight\nabout 0.5\n0.5", "row 2, column 1: 'about 0.5' is not a number"),
        ("name,value\na,1,200\nb,3", "row 2, column 3: .*unquoted commas"),
        ("name,weight (%)\na,60\nb,40", "row 2, .*no percent sign"),
        ("a;1.250\nb;3", "row 1, column 2: '1.250' is ambiguous.*--decimal"),
        ("0,25\n0,75", "row 1: '0,25' is ambiguous.*--decimal"),
        ("1;5\n2;7", "first row or in the first column"),
        ("0.5,0.5,0\n0.2,0.8,0", "'0.5' is a value, where a name should be"),
        ("a,b,c\n1,2,3\n4,5,6", "3 rows and 3 columns"),
        ("EUR 0.5\nUSD 0.5", "one currency"),
        ("name,value\n", "found no number"),
        ('{"a": 1, "a": 2}', "'a' occurs twice"),
        ('{"a": NaN}', "'a' is NaN"),
        ('{"candidate": {"a": null}}', "'a' is null"),
        ('{"candidate": null, "upper": 1}', "holds no candidate"),
        ("[1, true]", "item 2 is true"),
        ("[[1, 2]]", "item 1 is a list"),
        ("[1" + "0" * 5000 + "]", "item 1 is Infinity"),
        ("[" * 100_000, "nested too deeply"),
        ('{"a": 1,\n"b"}', "line 2, column 4: not valid JSON"),
        (npy(np.array([{}])), "type object"),
        (npy([1j]), "type complex"),
        (npy(np.eye(2)), r"shape \(2, 2\)"),
        (npy([]), r"shape \(0,\)"),
        (npy([1, np.nan]), "index 1 is nan"),
        (npy(VALUES)[:-1], "truncated"),
        (npy(VALUES)[:20], "damaged NumPy file"),
        (npy([1.0]).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }"), "claims 8,000,000"),
    ],
    ids=short,
)
def test_a_faulty_candidate_is_refused_with_its_place_and_cause(read, content, message):
    with pytest.raises(FileFormatError, match=message):
        read(content)


@given(
    candidate=st.dictionaries(
        st.from_regex(r"[xy]_?[0-9]|[xy]\[[0-9](,[0-9])?\]|00[0-9]{2}", fullmatch=True),
        st.floats(allow_nan=False, allow_infinity=False),
        min_size=1,
        max_size=5,
    ),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    across=st.booleans(),
    labelled=st.booleans(),
)
def test_what_pandas_writes_is_read_back(read, candidate, style, across, labelled):
    frame = pd.Series(candidate).to_frame("value").rename_axis("name")
    options = {"sep": style[0], "decimal": style[1]}
    if across and len(candidate) > 1:
        text = frame.T.to_csv(index=labelled, **options)
    else:
        text = frame.to_csv(header=labelled, **options)
    assert read(text, decimal=style[1]) == candidate


@pytest.mark.parametrize(
    "content",
    [
        SERIES.to_frame().to_json(),
        SERIES.to_frame("weight").to_json(),
        SERIES.to_frame().T.to_json(orient="records"),
        pd.DataFrame([NAMED], pd.Index(["2024-01-31"], name="Date")).to_csv(),
        "# " + SERIES.to_frame().T.to_csv(index=False),
    ],
)
def test_a_frame_of_one_row_or_column_is_a_candidate(read, content):
    assert read(content) == NAMED


@pytest.mark.parametrize("orient", ["columns", "index", "records", "values"])
def test_a_frame_of_one_column_is_read_from_json_under_any_label(read, orient):
    content = SERIES.to_frame("my plan").to_json(orient=orient)
    assert read(content) == (NAMED if orient in ("columns", "index") else VALUES)


def test_numbers_in_json_may_be_strings(read):
    assert read('{"candidate": "0.25", "b": " 75% "}') == {"candidate": 0.25, "b": 0.75}
    assert read('["1.250", 2]') == [1.25, 2]
    assert read('["1,250"]', decimal=",") == [1.25]
    with pytest.raises(FileFormatError, match="item 1 .*--decimal"):
        read('["1,250"]')
    with pytest.raises(FileFormatError, match='item 2 is "NaN", not a finite'):
        read('["1", "NaN"]')


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("Asset,Weight\nA,0.5\nB,0.5\nTotal,1", [0.5, 0.5]),
        ("Asset;Weight\nSumme;100%\nA;66%\nB;33%", [0.66, 0.33]),
        ("A,B,total\n60,40,100", [60, 40]),
        ("A,2500\nB,700\nGrand Total,3200", [2500, 700]),
    ],
)
def test_a_row_of_totals_is_left_out_aloud(read, content, values):
    with pytest.warns(RiskGapWarning, match="is the sum of the other values"):
        assert read(content) == dict(zip("AB", values, strict=True))


@pytest.mark.parametrize(
    "candidate",
    [
        {"BP": 0.25, "Shell": 0.25, "Total": 0.5},
        {"BP": 0.7, "Shell": 0.2, "Total": 0.1},
        {"BP": 0, "Shell": 0, "Total": 1},
        {"coal": 3, "gas": 4, "total": 7},
    ],
)
def test_a_company_or_a_variable_may_be_called_total(read, candidate):
    assert read(pd.Series(candidate).to_csv()) == candidate
