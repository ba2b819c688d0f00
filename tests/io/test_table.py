import gzip
import io
import re
import zipfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from riskgap import limits
from riskgap.exceptions import FileFormatError, InputError, LimitError, RiskGapWarning
from riskgap.io.returns import read_table
from riskgap.problems import Portfolio

pytestmark = pytest.mark.filterwarnings("error::riskgap.exceptions.RiskGapWarning")

SAMPLE = Path(__file__).parent / "samples" / "tables" / "prices.csv"
CLEAN = SAMPLE.read_text()
FRAME = pd.read_csv(SAMPLE, parse_dates=["Date"])
NAMES = ["Alder", "Birch", "Cedar"]
# The sample's prices are built from these returns.
RETURNS = [[0.1, -0.05, 0.1], [-0.1, 0.05, -0.2], [0.25, 0, 0.05], [-0.04, 0.2, 0]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(content, kind="prices", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, kind, **options).distribution

    return read


def write(number=str, day="%Y-%m-%d", delimiter=",", header="Date"):
    """Return the sample with the newest row first, so that a misread date shows."""
    rows = [[f"{row[0]:{day}}", *map(number, row[1:])] for row in FRAME.to_numpy()[::-1]]
    return "".join(delimiter.join(row) + "\n" for row in [[header, *NAMES], *rows])


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(".,", ",."))


def workbook(number_format=None, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for row in page.iter_rows() if number_format else ():
            for cell in row:
                cell.number_format = number_format
    book.save(stream)
    return stream.getvalue()


def edit_sheet(data, pattern, replacement):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name.endswith("sheet1.xml"):
                content, count = re.subn(pattern, replacement, content)
                assert count
            new.writestr(name, content)
    return stream.getvalue()


ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
BOOK = workbook(Prices=ROWS)
UNDATED = FRAME[NAMES]
VARIANTS = {
    "newest first": write(),
    "gzip": gzip.compress(CLEAN.encode()),
    "utf-16 with tabs": write(delimiter="\t").encode("utf-16"),
    "cp1252 with euros": write(lambda v: german(v) + " €", delimiter=";").encode("cp1252"),
    "quoted decimal commas": write(lambda v: f'"{german(v)}"'),
    "dollars": write(lambda v: f'"${v:,.2f}"'),
    "spaces in thousands": write(lambda v: german(v).replace(".", "\xa0"), delimiter=";"),
    "padding": write(lambda v: f'"{v}"', delimiter=" ,  "),
    "aligned columns": write(delimiter="   "),
    "commas and tabs": write(delimiter=",\t"),
    "pipes": write(delimiter="|"),
    "declared delimiter": "sep=;\n" + write(delimiter=";"),
    "title": "Closing prices; 2024, in USD\n\n" + CLEAN,
    "export details": "Exported,2024-03-01\nRows,5\n,,,\n" + CLEAN,
    "group names": ",Stocks,Stocks,Bonds\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n \n,,,\n"),
    "blank columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "code fence": f"```csv\n{CLEAN}```\n",
    "day first": write(day="%d/%m/%Y"),
    "month first": write(day="%m/%d/%Y"),
    "short years": write(day="%d.%m.%y"),
    "month names": write(day='"%b %d, %Y"'),
    "compact dates": write(day="%Y%m%d", header="When"),
    "serial dates": FRAME.assign(Date=[45293, 45294, 45303, 45306, 45323])[::-1].to_csv(
        index=False
    ),
    "years": FRAME.assign(Date=range(2001, 2006))[::-1].to_csv(index=False).replace("Date", "Year"),
    "dates last": FRAME[[*NAMES, "Date"]][::-1].to_csv(index=False),
    "no dates": UNDATED.to_csv(index=False),
    "index": UNDATED.set_axis([0, 2, 3, 7, 9]).to_csv(),
    "index twice": pd.read_csv(io.StringIO(UNDATED.to_csv())).to_csv(),
    "index and dates": FRAME[::-1].to_csv(),
    "numbered labels": UNDATED.rename(index="t{}".format).to_csv(),
    "xlsx": BOOK,
    "xlsx in gzip": gzip.compress(BOOK),
    "xlsx with notes": workbook(Notes=[["Read me"]], Data=[["Title"], *([None, *r] for r in ROWS)]),
    "xlsx of text": workbook(Data=[r.split(";") for r in write(german, delimiter=";").split()]),
    "xlsx claiming too little": edit_sheet(BOOK, rb'ref="A1:D6"', b'ref="A1:B3"'),
    "xlsx claiming too much": edit_sheet(BOOK, rb'ref="A1:D6"', b'ref="A1:XFD1048576"'),
}


def test_a_table_becomes_a_portfolio_of_its_returns():
    problem = read_table(SAMPLE, bounds=(0, 0.5))
    assert isinstance(problem, Portfolio)
    assert problem.bounds == (0, 0.5)
    assert list(problem.distribution.columns) == NAMES
    assert list(problem.distribution.index) == list(FRAME["Date"][1:])
    assert_allclose(problem.distribution, RETURNS, atol=1e-15)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_as_people_save_it_gives_the_clean_result(read, variant):
    returns = read(VARIANTS[variant])
    assert list(returns.columns) == NAMES
    assert_allclose(returns, RETURNS, atol=1e-15)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "Source: made up\n", "row 7: the text"),
        (CLEAN.replace("Cedar\n", "Cedar\n,USD,-,EUR\n"), "row 2: .*left out"),
        (FRAME.assign(Note="ok").to_csv(index=False), r"column 5 \('Note'\).*left out"),
        (FRAME.assign(Year=2024).to_csv(index=False), r"column 5 \('Year'\).*left out"),
        (FRAME.iloc[[2, 0, 4, 1, 3]].to_csv(index=False), "out of order"),
        (CLEAN.replace("Birch", "Björk").encode("cp1252"), "'Björk'.*--encoding"),
        ("a,b,c\n" + UNDATED.to_csv(index=False), "row 2: this row is taken as the header"),
    ],
)
def test_what_is_left_out_or_guessed_is_announced(read, content, warning):
    with pytest.warns(RiskGapWarning, match=warning):
        assert_allclose(read(content), RETURNS, atol=1e-15)


def test_a_flood_of_warnings_is_counted(read):
    with pytest.warns(RiskGapWarning) as caught:
        returns = read(CLEAN.replace("Cedar\n", "Cedar\n" + ",USD,-,EUR\n" * 100))
    assert_allclose(returns, RETURNS, atol=1e-15)
    assert len(caught) == 21
    assert "80 more" in str(caught[-1].message)
    assert "row 101" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (FRAME.to_csv(index=False, header=False), [0, 1, 2]),
        ("Title\n" + UNDATED.to_csv(index=False, header=False), [0, 1, 2]),
        (pd.DataFrame(UNDATED.to_numpy()).to_csv(), ["0", "1", "2"]),
        (pd.DataFrame(UNDATED.to_numpy()).to_csv(index=False), ["0", "1", "2"]),
        (CLEAN.replace(",".join(NAMES), "7203,0005,9984"), ["7203", "0005", "9984"]),
        (UNDATED.set_axis(["T", "NA", "Index"], axis=1).to_csv(index=False), ["T", "NA", "Index"]),
    ],
)
def test_odd_or_absent_names_lose_no_row_or_column(read, content, names):
    returns = read(content)
    assert list(returns.columns) == names
    assert_allclose(returns, RETURNS, atol=1e-15)


@pytest.mark.parametrize("row", range(1, 6))
@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!", "inf", "about 3"])
@pytest.mark.parametrize("frame", [FRAME, UNDATED], ids=["dated", "undated"])
def test_a_bad_cell_is_named_wherever_it_is(read, frame, row, cell):
    frame = frame.astype(object)
    frame.loc[row - 1, "Birch"] = cell
    with pytest.raises(
        FileFormatError, match=rf"row {row + 1}, column \d \('Birch'\): .*(mis|not)"
    ):
        read(frame.to_csv(index=False))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Date,A,B\n", "no rows of numbers"),
        ("Date,A\n2024-01-02,5\n", "two are needed"),
        (CLEAN + "Total,5515.5,102.84,12.07\n", "row 7, column 1 .*'Total' is not a date"),
        (CLEAN + "2024-02-02,1200.0", r"row 7, column 3 \('Birch'\): the value is missing"),
        (CLEAN + "2024-02-0", "row 7, column 1 .*not a date"),
        (CLEAN + CLEAN, "row 7, column 1 .*not a date"),
        (CLEAN.replace("01-02", "13-45"), "row 2, column 1 .*not a date"),
        (CLEAN.replace("01-03", "01-02"), "row 3, column 1 .*also in row 2"),
        (CLEAN.replace("Cedar", "Alder"), "column 4 .*already in row 1, column 2"),
        (CLEAN.replace("Birch", ""), "row 1, column 3: the header has no name"),
        (CLEAN.replace("1100.0", "1,100.0"), "column 5: .*unquoted commas"),
        (CLEAN.replace("19.0", '"19,5"'), "row 3, column 3 .*another decimal mark"),
        (CLEAN.replace("19.0", '"19.0'), "row 3: .*quotation mark"),
        (CLEAN.replace("19.0", "€19").replace("20.0", "$20"), "row 3, .*one currency"),
        (CLEAN.replace("Cedar", "Probability"), "'Probability' looks like probabilities"),
        (CLEAN.replace(",".join(NAMES), "Open,High,Low"), "quotes of one asset"),
        (CLEAN.replace(",".join(NAMES), "A.Open,A.High,A.Low"), "quotes of one asset"),
        (CLEAN.replace(",".join(NAMES), "Eröffnung,Hoch,Tief"), "quotes of one asset"),
        (CLEAN.replace("Cedar", "SP500%"), "no percent sign"),
        (FRAME.assign(Oak="").to_csv(index=False), r"column 5 \('Oak'\): the value is missing"),
        (FRAME.assign(Oak="5 p").to_csv(index=False), "column 5 .*'5 p' is not a number"),
        (FRAME.set_index("Date").T.to_csv(), "Transpose"),
        (UNDATED[::-1].to_csv(), "column 1: the row numbers do not rise"),
        (UNDATED.to_csv(header=False), "column 1: .*look like row numbers"),
        (write(day="%d. ledna %Y"), "column 1 .*not a date"),
        (write(day="%d%m%Y"), "column 1 .*out of order"),
        (write(day="%y-%m-%d"), "order of the rows depends"),
        ("Date,A\n31/12/48,5\n31/12/49,6\n31/12/50,7\n", "four-digit year"),
        ("Date,A\n13/01/2024,5\n01/14/2024,6\n", "row 3, .*another order"),
        ("Case,A\nboom,5\nbust,6\nMean,5.5\n", "row 4, .*summary"),
        ("Date,A,Date,B\n2024-01-02,5,2024-01-03,6\n", "row 2, column 3 .*two different dates"),
        ("A\n5.5x\n6.5\n7.5\n", "row 2, column 1 .*not a number"),
        ("A\n1e-300\n1e300\n", "row 3, .*overflows"),
        ("1,2\n" * 2000 + "1," * 2000, "row 2001: it has 2,001 cells"),
        (b"\xd0\xcf\x11\xe0", "Save the table as xlsx"),
        (BOOK[:-50], "damaged workbook"),
        (workbook(Data=[["A", "B"], [1, 2], [2, "=B2"]]), "'Data', row 3, column 2 .*missing"),
        (edit_sheet(BOOK, rb'<row r="6"', b'<row r="99999999999"'), "huge empty range"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_faulty_table_is_refused_with_its_place_and_cause(read, content, message):
    with pytest.raises(FileFormatError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_an_open_decimal_mark_needs_the_option(read, mark, other):
    content = f"A;B\n1{mark}250;1\n1{mark}500;1\n"
    with pytest.raises(FileFormatError, match="row 2, column 1 .*ambiguous.*--decimal"):
        read(content)
    assert_allclose(read(content + "3;1\n", decimal=mark)["A"], [0.2, 1])
    assert_allclose(read(content + "900;1\n", decimal=other)["A"], [0.2, -0.4])


def test_one_clear_number_or_a_comma_delimiter_settles_the_mark(read):
    assert_allclose(read("A;B\n1.000;2,5\n900;3\n"), [[-0.1, 0.2]])
    assert_allclose(read("A,B\n1.250,2\n1,2\n"), [[-0.2, 0]])


def test_one_column_with_decimal_commas_is_not_two_columns(read):
    assert_allclose(read("Oak\n12,5\n10\n10,5\n"), [[-0.2], [0.05]])
    assert_allclose(read("Oak, EUR\n12,5\n10,5\n"), [[-0.16]])
    assert_allclose(read("12,5\n10,5\n", decimal=","), [[-0.16]])
    with pytest.raises(FileFormatError, match="row 1: '12,5' is ambiguous"):
        read("12,5\n10,5\n")


def test_a_blank_row_in_a_single_column_may_be_a_missing_value(read):
    with pytest.warns(RiskGapWarning, match="row 4: the blank row above"):
        read('A\n0.01\n""\n-0.02\n', "returns")


def test_an_open_day_and_month_need_the_option_if_they_reorder_rows(read):
    content = "Date,A\n01/02/2024,100\n02/01/2024,125\n"
    with pytest.raises(FileFormatError, match="row 2, column 1 .*ambiguous.*--monthfirst"):
        read(content)
    assert_allclose(read(content, dayfirst=True), [[-0.2]])
    assert_allclose(read(content, dayfirst=False), [[0.25]])


def test_open_dates_in_one_order_stay_text(read):
    returns = read("Date,A\n01/03/2024,125\n01/02/2024,100\n")
    assert returns["A"].to_dict() == {"01/03/2024": 0.25}


@pytest.mark.parametrize(
    "content",
    [
        "A,B\n0.015,-0.02\n0,0.0007\n",
        "A;B\n1,5 %;(2%)\n0;0,07%\n",
        workbook("0.0%", Data=[["A (%)", "B"], [0.015, -0.02], [0, 0.0007]]),
        workbook('0.0"%"', Data=[["A", "B"], [1.5, -2], [0, 0.07]]),
    ],
    ids=["fractions", "signs", "percent format", "percent suffix"],
)
def test_returns_are_read_as_fractions(read, content):
    assert_allclose(read(content, "returns"), [[0.015, -0.02], [0, 0.0007]], rtol=1e-15)


@pytest.mark.parametrize("content", ["A\n1%\n0.2\n", "A (%)\n0\n0.2\n", "A,B\n%,%\n0.2,-0.1\n"])
def test_a_bare_number_among_percentages_is_ambiguous(read, content):
    with pytest.raises(FileFormatError, match="row 3, column 1 .*no percent sign"):
        read(content, "returns")


def test_the_empty_first_row_of_pct_change_is_left_out_aloud(read):
    with pytest.warns(RiskGapWarning, match="row 2: the oldest row has no returns"):
        returns = read(FRAME.set_index("Date").pct_change().to_csv(), "returns")
    assert_allclose(returns, RETURNS, atol=1e-15)


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        (CLEAN, "returns", "column 2 .*kind='prices'"),
        ("A\n1.01\n0.99\n1.02\n", "returns", "subtract 1"),
        ("A\n0.5\n-1.5\n", "returns", "row 3, .*divide by 100"),
        ("A\n0.01\n-0.02\n", "prices", "row 3, .*kind='returns'"),
        ("A\n1%\n2%\n", "prices", "row 2, .*kind='returns'"),
    ],
)
def test_the_wrong_kind_is_refused(read, content, kind, message):
    with pytest.raises(FileFormatError, match=message):
        read(content, kind)


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ([1.01, 0.99, 1.0] * 12, "prices", "like returns"),
        ([0.01, 0.002, 0.03], "prices", "like returns"),
        ([20.5, 20.6, 20.7, 20.8, 2090, 21.0, 21.1], "prices", "row 6, .*eightfold"),
        ([0.1, 0.11, 0.12] * 8, "returns", "none is a loss"),
        (np.arange(45293.5, 45323), "prices", "only rises or only falls"),
        ([0.8, -0.6, 1.2], "returns", "divide by 100"),
    ],
)
def test_an_unlikely_kind_is_warned_of(read, values, kind, message):
    with pytest.warns(RiskGapWarning, match=message):
        read(pd.DataFrame({"A": values}).to_csv(index=False), kind)


def test_several_sheets_of_numbers_need_the_option(read):
    content = workbook(Old=[["A"], [1.125], [1.5]], New=ROWS)
    with pytest.raises(FileFormatError, match=r"\['Old', 'New'\].*--sheet"):
        read(content)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read(content, sheet="Newer")
    assert_allclose(read(content, sheet="New"), RETURNS, atol=1e-15)
    assert_allclose(read(content, sheet=0), [[1 / 3]])


FORMULAS = ["=A2+1", "=B2+1", "=C2+1", "=D2+1"]


@pytest.mark.parametrize("position", [1, 3, 6])
def test_a_row_of_formulas_without_saved_results_is_refused(read, position):
    content = workbook(Data=[*ROWS[:position], FORMULAS, *ROWS[position:]])
    with pytest.raises(FileFormatError, match=rf"row {position + 1}, column 1 .*formula.*4 in all"):
        read(content)


def test_the_zeros_that_stand_for_uncalculated_formulas_are_not_returns(read):
    content = workbook(Data=[["A", "B"], [0.01, "=A2"], [-0.02, "=A3"]])
    with pytest.raises(FileFormatError, match="row 2, column 2 .*formula"):
        read(edit_sheet(content, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"), "returns")


def test_formulas_with_saved_results_or_in_a_title_are_no_fault(read):
    content = workbook(Data=[["=TODAY()"], ["A"], [100], ["=A3*1.1"], ["=T(1)"]])
    content = edit_sheet(content, rb"1\.1</f>(<v ?/>|<v></v>)", b"1.1</f><v>110</v>")
    content = edit_sheet(content, rb'<c r="A5"', b'<c r="A5" t="str"')
    assert_allclose(read(content), [[0.1]])


@pytest.mark.parametrize(
    "option", [{"kind": "price"}, {"decimal": ";"}, {"dayfirst": "no"}, {"sheet": "A"}]
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=f"^{next(iter(option))}"):
        read(CLEAN, **option)


def test_the_limits_hold_for_a_workbook_after_decompression(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 23)
    with pytest.raises(LimitError, match="cells .* is 24"):
        read(BOOK)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", len(BOOK))
    with pytest.raises(LimitError, match="decompressed size"):
        read(BOOK)


@given(
    rows=st.lists(st.tuples(*[st.integers(-2500, 2500)] * 2), min_size=1, max_size=30),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (",", ",")]),
    day=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", None]),
    step=st.sampled_from([1, -1]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-32-be"]),
)
def test_what_pandas_writes_is_read_back(read, rows, style, day, step, encoding):
    days = pd.DatetimeIndex([date(1999, 12, 25) + timedelta(9 * k) for k in range(len(rows))])
    frame = pd.DataFrame(np.array(rows) / 10_000, days, ["Ash", "Elm, Inc."])
    text = frame[:: step if day else 1].to_csv(
        sep=style[0], decimal=style[1], date_format=day, index=bool(day)
    )
    returns = read(text.encode(encoding), "returns")
    assert list(returns.columns) == list(frame.columns)
    assert_array_equal(returns, frame)


def test_the_example_prices_give_500_returns_of_5_assets():
    problem = read_table(Path(__file__).parents[2] / "examples/data/prices.csv")
    assert problem.distribution.shape == (500, 5)


def test_the_sp500_prices_give_the_returns_that_pandas_computes(shared_data):
    path = shared_data / "sp500_prices.csv.gz"
    expected = pd.read_csv(path, index_col=0, parse_dates=True).pct_change()[1:]
    returns = read_table(path).distribution
    assert returns.shape == (8312, 20)
    assert list(returns.columns) == list(expected.columns)
    assert (returns.index == expected.index).all()
    assert_allclose(returns, expected, atol=1e-15)


@pytest.mark.parametrize(
    "names",
    [["Bund 2.5% 2030", "60%/40%", "C"], ["Mar24", "Jun24", "Sep24"], ["OPEN", "LOW", "TS"]],
)
def test_an_asset_may_be_named_like_a_unit_a_date_or_a_quote(read, names):
    returns = read(CLEAN.replace(",".join(NAMES), ",".join(names)))
    assert list(returns.columns) == names
    assert_allclose(returns, RETURNS, atol=1e-15)


def newest_first(**labels):
    return pd.concat([pd.DataFrame(labels), UNDATED], axis=1)[::-1].to_csv(index=False)


@pytest.mark.parametrize(
    "content",
    [
        newest_first(Date="2024-01-02", Time=["9:30", "9:45", "10:00", "10:15", "13:00"]),
        newest_first(Week=pd.period_range("2024-01-01", periods=5, freq="W")),
        newest_first(ts=1_704_067_200 + 86_400 * np.arange(5)),
        write(delimiter=" ").removeprefix("Date "),
        "# " + UNDATED.to_csv(index=False),
    ],
    ids=["date and time", "weeks", "Unix time", "R write.table", "numpy.savetxt"],
)
def test_tables_of_other_programs_keep_their_names_and_order(read, content):
    returns = read(content)
    assert list(returns.columns) == NAMES
    assert_allclose(returns, RETURNS, atol=1e-15)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_too_many_cells_are_refused_before_any_is_split(tmp_path, monkeypatch, delimiter):
    path = tmp_path / "wide.csv"
    path.write_text("\n".join(delimiter.join(row) for row in ("abcdef", "123456", "234567")))
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10)
    monkeypatch.setattr("riskgap.io.tables._delimited.split_lines", None)
    with pytest.raises(LimitError, match="cells"):
        read_table(path)
