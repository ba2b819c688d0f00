import gzip
import io
import random
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riskgap.exceptions import RiskGapError
from riskgap.io.candidates import read_candidate
from riskgap.io.returns import read_table

pytestmark = pytest.mark.filterwarnings("error", "ignore::riskgap.exceptions.RiskGapWarning")

SAMPLES = Path(__file__).parent / "samples" / "tables"
PIECES = [bytes([byte]) for byte in b",;\t\n\r \"'.-%$([]{:/0129e\x00\xff"]
PIECES += [b"", b"nan", b"1e308", b"9" * 30, b"Date", b"name", b"value", "²٣€".encode()]


def read_returns(path, **options):
    return read_table(path, **options).distribution


def mutate(data, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        piece = rng.choice([*PIECES, data[rng.randrange(len(data) + 1) :][:30]])
        data = data[:start] + piece + data[start + rng.choice([0, 0, 1, 1, 5, 30, 1000]) :]
    return data


def mutate_member(data, rng):
    """Damage the XML inside a workbook, since its checksums catch any damage outside."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name.endswith("sheet1.xml"):
                start = rng.choice(
                    [k + 3 for k in range(len(content)) if content[k:][:3] == b"<v>"]
                )
                content = content[:start] + rng.choice(PIECES) + content[start + 1 :]
            new.writestr(name, content)
    return stream.getvalue()


def mutants(name, rng):
    text = (SAMPLES / name).read_bytes()
    others = [gzip.compress(text, mtime=0), text.decode().encode("utf-16")]
    others += [text.replace(b",", b";").replace(b".", b",").replace(b"-", b".")]
    stream = io.BytesIO()
    if name in ("prices.csv", "candidate.csv", "long.csv"):
        frame = pd.read_csv(SAMPLES / name)
        frame.to_excel(stream, index=False)
        others += [frame.T.to_csv(header=False).encode(), frame.iloc[:, 1:].to_csv().encode()]
        yield from (mutate_member(stream.getvalue(), rng) for _ in range(20))
        yield from (mutate(stream.getvalue(), rng) for _ in range(10))
    elif name.endswith(".json"):
        np.save(stream, [0.5, 0.25])
        others += [stream.getvalue()]
    yield from (mutate(rng.choice([text, rng.choice(others)]), rng) for _ in range(400))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("prices.csv", read_returns),
        ("two_rows.csv", read_returns),
        pytest.param(
            "long.csv", partial(read_returns, missing="drop-rows"), marks=pytest.mark.slow
        ),
        ("stacked.csv", partial(read_returns, kind="returns", missing="drop-assets")),
        ("candidate.csv", read_candidate),
        ("candidate.json", read_candidate),
    ],
)
def test_a_mutated_file_gives_finite_numbers_or_a_riskgap_error(tmp_path, name, reader):
    path, results = tmp_path / "mutant", 0
    for data in mutants(name, random.Random(0)):
        path.write_bytes(data)
        with suppress(RiskGapError):
            result = reader(path)
            values = np.array(list(result.values()) if isinstance(result, dict) else result)
            assert values.size and np.isfinite(values).all(), data
            results += 1
    assert results
