"""Tables in the shapes that data vendors give them, against the returns that pandas computes."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from riskgap.exceptions import FileFormatError, InputError, RiskGapWarning
from riskgap.io import read_table

pytestmark = pytest.mark.filterwarnings("error::riskgap.exceptions.RiskGapWarning")

# LOW is a real ticker, and so is one with a hyphen.
TICKERS = ["LOW", "BRK-B"]


def market(days, seed=0):
    """Return made-up quotes, with the columns (field, ticker)."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2024-01-02", periods=days, name="Date")

    def noise(size):
        return pd.DataFrame(np.exp(rng.normal(0, size, (days, 2))), dates, TICKERS)

    close = noise(0.01).cumprod() * [100, 40]
    opening = close.shift().fillna(close) * noise(0.002)
    fields = {
        "Open": opening,
        "High": np.maximum(opening, close) * (1 + abs(noise(0.005) - 1)),
        "Low": np.minimum(opening, close) * (1 - abs(noise(0.005) - 1)),
        "Close": close,
        "Adj Close": close.mul(np.linspace(0.9, 1, days), axis=0),
        "Volume": (1e6 * noise(0.4)).round(),
    }
    return pd.concat(fields, axis=1, names=["Price", "Ticker"]).round(4)


QUOTES = market(40)
CLOSE = QUOTES["Close"]
LONG = QUOTES.stack(future_stack=True).reset_index()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("downloads") / "table"

    def read(content, kind="prices", **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, kind, **options).distribution

    return read


def assert_returns_of(returns, prices):
    assert list(returns.columns) == list(prices.columns)
    assert list(returns.index) == list(prices.index[1:])
    assert_allclose(returns, prices.pct_change()[1:], atol=1e-14)


def flat(pattern, quotes=QUOTES):
    return quotes.set_axis([pattern.format(*pair) for pair in quotes], axis=1).to_csv()


def workbook(frame):
    stream = io.BytesIO()
    frame.to_excel(stream)
    return stream.getvalue()


BY_TICKER = QUOTES.swaplevel(axis=1)[TICKERS]
SHAPES = {
    "yfinance": QUOTES.to_csv(),
    "yfinance by ticker": BY_TICKER.to_csv(),
    "yfinance without level names": QUOTES.rename_axis(columns=[None, None]).to_csv(),
    "merged cells": workbook(QUOTES),
    "field first": flat("{}_{}"),
    "ticker first": flat("{1}.{0}"),
    "spaces": flat("{1} {0}"),
    "tuples": flat("('{}', '{}')"),
    "unknown field": flat("{}_{}", QUOTES.rename(columns={"High": "Trades"})),
    "long": LONG.to_csv(index=False),
    "long by ticker": LONG.sort_values("Ticker", ascending=False).to_csv(date_format="%Y%m%d"),
    "long, ticker first": LONG.set_index("Ticker").rename_axis("Name").to_csv(),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_adjusted_close_is_taken_and_announced(read, shape):
    with pytest.warns(RiskGapWarning, match="reading 'Adj Close' and leaving out .*--field"):
        assert_returns_of(read(SHAPES[shape]), QUOTES["Adj Close"])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_field_and_assets_can_be_chosen(read, shape):
    returns = read(SHAPES[shape], field="open", columns=TICKERS[::-1])
    assert_returns_of(returns, QUOTES["Open"][TICKERS[::-1]])
    with pytest.raises(FileFormatError, match="no column has the field 'Mid'|no name|already in"):
        read(SHAPES[shape], field="Mid")


@pytest.mark.parametrize("descriptions", ["", ",Last Price,Volume,Last Price,Volume\n"])
def test_bloomberg_has_its_tickers_above_its_fields(read, descriptions):
    body = BY_TICKER.loc[:, (TICKERS, ["Close", "Volume"])].to_csv(header=False)
    head = f"Start Date,1/2/2024\n\n,LOW,,BRK-B,\n{descriptions}Dates" + ",PX_LAST,PX_VOLUME" * 2
    with pytest.warns(RiskGapWarning, match="reading 'PX_LAST' and leaving out 'PX_VOLUME'"):
        assert_returns_of(read(f"{head}\n{body}"), CLOSE)


def test_bloomberg_may_repeat_the_dates_for_each_ticker(read):
    body = "".join(f"{day:%F},{a},,{day:%F},{b}\n" for day, a, b in CLOSE.itertuples())
    with pytest.warns(RiskGapWarning, match="column 4 .*left out"):
        assert_returns_of(read("LOW,,,BRK-B,\nDate,PX_LAST,,Date,PX_LAST\n" + body), CLOSE)


def test_the_quotes_of_one_asset_give_one_column(read):
    quotes = BY_TICKER["LOW"].drop(columns="Adj Close").assign(Dividends=0, Trades=7)
    with pytest.warns(RiskGapWarning, match="reading 'Close'"):
        assert_returns_of(read(quotes.to_csv()), quotes[["Close"]])


@pytest.mark.parametrize(
    "names",
    [["Gold Price", "Oil Price"], ["High Yield", "Low Yield"], ["Low Vol", "High Volume"]]
    + [["Close_A", "Close_B"], ["Gold", "Gold Price"]],
)
def test_names_that_only_resemble_fields_are_kept(read, names):
    prices = CLOSE.set_axis(names, axis=1)
    assert_returns_of(read(prices.to_csv()), prices)


@pytest.mark.parametrize("name", ["Volume", "LOW.Volume", "LOW Vol", "Objem"])
@pytest.mark.parametrize("days", [4, 40])
def test_a_volume_is_known_by_its_name_or_its_values(read, name, days):
    table = CLOSE.assign(**{name: QUOTES["Volume", "LOW"]})[:days]
    with pytest.warns(RiskGapWarning, match="column 4 .*volume.*left out.*--columns"):
        assert_returns_of(read(table.to_csv()), CLOSE[:days])
    assert_returns_of(read(table.to_csv(), columns=list(table)), table)


def test_volatile_prices_in_whole_units_are_not_volumes(read):
    walk = np.exp(np.random.default_rng(0).normal(0, 0.15, 300).cumsum())
    prices = market(300)["Close"].assign(Won=(7e5 * walk).round())
    assert_returns_of(read(prices.to_csv()), prices)


def test_quotes_in_an_unknown_language_are_noticed_by_their_values(read):
    quotes = BY_TICKER["LOW"][["Open", "High", "Low", "Close"]]
    quotes = quotes.set_axis(["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie"], axis=1)
    with pytest.raises(FileFormatError, match="'Najnizszy', .*'Najwyzszy' move like .*--columns"):
        read(quotes.to_csv())
    with pytest.warns(RiskGapWarning, match="move like the low"):
        read(quotes[:20].to_csv())
    assert_returns_of(read(quotes.to_csv(), columns="Zamkniecie"), quotes[["Zamkniecie"]])


def test_two_header_rows_in_an_unknown_language_need_the_field(read):
    content = QUOTES[["Close", "Volume"]].rename(columns={"Close": "Cena", "Volume": "Objem"})
    with pytest.raises(FileFormatError, match="'Cena', 'Objem' above 'LOW', 'BRK-B'.*--field"):
        read(content.to_csv())
    assert_returns_of(read(content.to_csv(), field="Cena"), CLOSE)


@given(st.integers(0, 1000))
def test_funds_that_track_each_other_stay_separate_assets(read, seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, 0.01, (60, 1)) + rng.normal(0, 0.001, (60, 5))
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), columns=list("ABCDE"))
    assert read(prices.to_csv(index=False)).shape == (59, 5)


def test_a_long_table_may_have_numbers_for_tickers_and_any_name_for_its_values(read):
    prices = CLOSE.set_axis(["7203", "6758"], axis=1)
    table = prices.melt(var_name="Code", value_name="Cena", ignore_index=False)
    assert_returns_of(read(table.to_csv()), prices)


def test_a_ticker_in_a_guessed_code_page_is_announced(read):
    prices = CLOSE.set_axis(["Björk", "Ask"], axis=1)
    with pytest.warns(RiskGapWarning, match="'Björk'.*--encoding"):
        assert_returns_of(read(prices.melt(ignore_index=False).to_csv().encode("cp1252")), prices)


def test_the_faults_of_a_long_table_are_named(read):
    table = LONG[["Date", "Ticker", "Close"]]
    with pytest.raises(FileFormatError, match="row 82, .*'LOW' already has a row for '2024-01-02'"):
        read(pd.concat([table, table[:1]]).to_csv(index=False))
    with pytest.raises(FileFormatError, match="row 2: the value of 'BRK-B' is missing"):
        read(table.drop(1).to_csv(index=False))
    with pytest.raises(FileFormatError, match="lists 'X', but .* 'LOW', 'BRK-B'"):
        read(table.to_csv(index=False), columns=["LOW", "X"])


@pytest.mark.parametrize("mark", [".", ""])
def test_a_holiday_is_left_out_aloud(read, mark):
    prices = CLOSE.copy()
    prices.iloc[[0, 5]] = np.nan
    with pytest.warns(RiskGapWarning, match="2 of 40 rows left out.*holiday: row 2, 7"):
        assert_returns_of(read(prices.to_csv(na_rep=mark)), prices.dropna())


@pytest.mark.parametrize("gap", [slice(0, 3), slice(10, 13), slice(15, None)])
@pytest.mark.parametrize("shape", ["wide", "long"])
def test_missing_values_are_refused_or_dropped_as_asked(read, gap, shape):
    prices = CLOSE.copy()
    prices.iloc[gap, 1] = np.nan
    long = prices.melt(ignore_index=False).dropna()
    content = prices.to_csv(na_rep="#N/A N/A") if shape == "wide" else long.to_csv()
    lost = prices["BRK-B"].isna().sum()
    with pytest.raises(FileFormatError, match=f"drop-rows.* {lost} of 40 rows.*drop-assets"):
        read(content)
    with pytest.warns(RiskGapWarning, match=f"{lost} of 40 rows left out"):
        assert_returns_of(read(content, missing="drop-rows"), prices.dropna())
    with pytest.warns(RiskGapWarning, match="left out for missing values: 'BRK-B'"):
        assert_returns_of(read(content, missing="drop-assets"), prices[["LOW"]])
    assert_returns_of(read(content, columns=["LOW"]), prices[["LOW"]])


def test_dropping_everything_is_an_error(read):
    with pytest.raises(FileFormatError, match="'drop-assets' leaves nothing.*drop-rows"):
        read("A,B\n1,\n,2\n3,4\n", missing="drop-assets")


FRENCH = """This file was created using the 202412 CRSP database.
It has made-up returns for two industries, by value, by count, and by year.
Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,Farms,Mines
192607,   1.45, -99.99
192608,  -9.99,   0.25
192609,   0.50,   -999
192610,  -0.75,   2.00


  Average Equal Weighted Returns -- Monthly
,Farms,Mines
192607,   1.00,  -2.00


  Average Value Weighted Returns -- Annual
,Farms,Mines
  1927,  30.00, -12.00
  1928,  -5.00,   8.00

Copyright 2024 Kenneth R. French
"""


def zipped(text):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("industries.CSV", text)
    return stream.getvalue()


@pytest.mark.parametrize("content", [FRENCH, zipped(FRENCH)], ids=["text", "zip"])
def test_a_file_of_french_gives_its_first_table_as_fractions(read, content):
    with warnings.catch_warnings(record=True, action="always") as caught:
        returns = read(content, "returns", missing="drop-rows")
    assert list(returns.index) == [pd.Timestamp("1926-08"), pd.Timestamp("1926-10")]
    assert_allclose(returns[["Farms", "Mines"]], [[-0.0999, 0.0025], [-0.0075, 0.02]])
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("only the first", "as percentages", "row 8, 10"))


def test_a_table_is_chosen_by_its_title(read):
    assert_allclose(read(FRENCH, "returns", field="equal", percent=True), [[0.01, -0.02]])
    annual = read(FRENCH, "returns", field="Annual", percent=True)
    assert_allclose(annual, [[0.3, -0.12], [-0.05, 0.08]])
    with pytest.raises(FileFormatError, match="2 of the file's tables have 'Monthly'"):
        read(FRENCH, "returns", field="Monthly")


def test_stacked_tables_of_unknown_origin_need_a_title(read):
    content = f"Bid\n{CLOSE.to_csv()}\nAsk\n{QUOTES['High'].to_csv()}"
    with pytest.raises(FileFormatError, match="2 tables, under the titles 'Bid', 'Ask'.*--field"):
        read(content)
    assert_returns_of(read(content, field="Ask"), QUOTES["High"])


@pytest.mark.parametrize(
    ("code", "percent"), [("-0.9999", None), ("-99.99", True), ("-999", True), ("-99.99%", True)]
)
def test_a_code_for_a_missing_value_is_not_a_return(read, code, percent):
    with pytest.raises(FileFormatError, match=f"row 2, column 2 .*'{code}' is a code.*--missing"):
        read(f"Date,A,B\n192607,{code},0.02\n192608,0.01,-0.01\n", "returns", percent=percent)


def test_percent_settles_the_unit_of_bare_numbers(read):
    content = ",A (%),B\n192607,1.5,-1.25\n192608,-0.5,2%\n"
    with pytest.raises(FileFormatError, match="--percent"):
        read(content, "returns")
    assert_allclose(read(content, "returns", percent=True), [[0.015, -0.0125], [-0.005, 0.02]])
    assert_allclose(read("A (%)\n0.01\n-0.02\n", "returns", percent=False), [[0.01], [-0.02]])


@pytest.mark.parametrize(
    "option",
    [{"missing": "drop"}, {"percent": True}, {"percent": 1}, {"field": ""}, {"columns": []}],
)
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match=f"^{next(iter(option))}"):
        read(CLOSE.to_csv(), **option)


CLOSES = LONG[["Date", "Ticker", "Close"]]


@pytest.mark.parametrize("later", ["nestlé sa", "Nestle\u0301 SA", "Nestlé\xa0SA"])
def test_spellings_of_a_ticker_are_one_asset(read, later):
    table = CLOSES.replace("LOW", "Nestlé SA")
    table = pd.concat([table[:40], table[40:].replace("Nestlé SA", later)])
    with pytest.warns(RiskGapWarning, match="spellings of one ticker"):
        returns = read(table.to_csv(index=False))
    assert_returns_of(returns, CLOSE.rename(columns={"LOW": "Nestlé SA"}))


def test_tickers_that_differ_in_case_and_share_a_date_are_two_assets(read):
    names = {"LOW": "BCPC", "BRK-B": "BCpC"}
    assert_returns_of(read(CLOSES.replace(names).to_csv(index=False)), CLOSE.rename(columns=names))


def test_a_long_table_may_spell_one_date_in_two_ways(read):
    text = CLOSES.to_csv(index=False).replace("2024-01-03,LOW", "2024-01-03 00:00:00,LOW")
    assert_returns_of(read(text), CLOSE)


def test_a_column_of_sectors_is_not_taken_for_the_tickers(read):
    table = pd.concat([CLOSES, CLOSES[::2].replace("LOW", "HD")])
    table.insert(1, "Sector", ["Insurance" if t == "BRK-B" else "Retail" for t in table["Ticker"]])
    with pytest.warns(RiskGapWarning, match="Sector"):
        returns = read(table.rename(columns={"Ticker": "Company"}).to_csv(index=False))
    assert_returns_of(returns, CLOSE.assign(HD=CLOSE["LOW"]))


@pytest.mark.parametrize("levels", [["Date", "Ticker"], ["Ticker", "Date"]])
def test_a_workbook_may_merge_the_cells_of_a_long_tables_index(read, levels):
    content = io.BytesIO()
    CLOSES.set_index(levels).sort_index().to_excel(content)
    assert_returns_of(read(content.getvalue())[TICKERS], CLOSE)


def test_a_download_may_be_saved_after_reset_index(read):
    assert_returns_of(read(QUOTES.reset_index().to_csv(), field="Close"), CLOSE)


def test_columns_finds_an_accent_in_either_unicode_form(read):
    text = CLOSE.rename(columns={"LOW": "Nestle\u0301"}).to_csv()
    assert list(read(text, columns=["Nestlé"])) == ["Nestlé"]


def test_frenchs_text_files_are_refused_for_their_csv_twins(read):
    text = "This file was created using the CRSP database.\n\n Lo 30 Hi 30\n192607 1.5 -0.2\n"
    with pytest.raises(FileFormatError, match="Download the CSV"):
        read(text, "returns")


def test_daily_quotes_keep_the_day_of_their_exchange(tmp_path):
    path = tmp_path / "quotes.csv"
    zones = {"7203.T": "+09:00", "F": "-05:00"}
    rows = [
        f"2024-01-{day} 00:00:00{zone},{ticker},{day}"
        for ticker, zone in zones.items()
        for day in (10, 11, 12)
    ]
    path.write_text("\n".join(["Date,Ticker,Close", *rows]))
    returns = read_table(path).distribution
    assert list(returns.index) == list(pd.to_datetime(["2024-01-11", "2024-01-12"]))
    assert returns.iloc[0].tolist() == pytest.approx([0.1, 0.1])
