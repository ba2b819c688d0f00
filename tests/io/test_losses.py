"""Losses and lower bounds, as programs and people save them."""

import numpy as np
import pandas as pd
import pytest

import riskgap as rg
from riskgap.io import read_replications, read_values

LOSSES = np.random.default_rng(0).normal(0, 1000, (3, 5)).round(2)
FRAME = pd.DataFrame(LOSSES)
NAMED = pd.DataFrame(LOSSES, ["r1", "r2", "r3"], [f"s{j}" for j in range(5)])
LONG = NAMED.rename_axis(index="replication", columns="scenario").stack().rename("loss")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(index=False, header=False, sep=" "),
        FRAME.T.to_csv(),
        FRAME.set_axis(pd.Index([17, 4, 99], name="seed")).to_csv(),
        NAMED.to_csv(sep=";", decimal=","),
        "Losses of the plan\n\n" + NAMED.T.to_csv(index=False),
        LONG.to_csv(),
        LONG.reset_index().iloc[:, ::-1].to_csv(index=False),
        LONG.reset_index().sort_values("scenario", kind="stable").to_csv(),
    ],
)
def test_every_layout_gives_a_row_for_each_replication(saved, text):
    assert read_replications(saved(text), 3).to_numpy() == pytest.approx(LOSSES)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n3\n",
        "1.5,-2,3\n",
        "bound\n1.5\n-2\n3\n",
        ",0\n0,1.5\n1,-2\n2,3\n",
        "a;1,5\nb;-2\nc;3",
    ],
)
def test_values_are_one_column_or_one_row(saved, text):
    assert read_values(saved(text)).tolist() == [1.5, -2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.iloc[:, :3].to_csv(), "either may be the replications"),
        (FRAME.iloc[:2].to_csv(), "2 by 5 losses, and there are 3"),
        (NAMED.assign(Mean=1.0).to_csv(), "'Mean' is no scenario"),
        (LONG.iloc[:-1].to_csv(), "r3 has 4 losses"),
        (NAMED.replace(LOSSES[1, 2], np.nan).to_csv(), "row 3, column 4.*missing"),
        ("loss\nabout 3.25\n1\n2\n3\n", "'about 3.25' is not a number"),
        ("replication\n1\n2\n3\n", "only labels"),
        ("no\nnumbers\n", "found no number"),
    ],
)
def test_a_table_in_doubt_is_refused(saved, text, message):
    with pytest.raises(rg.FileFormatError, match=message):
        read_replications(saved(text), 3)
