"""Choose one column for each asset, where a download has several."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from riskgap.io.returns._fields import KNOWN, PRICE, RANGE, RETURN, VOLUME, key
from riskgap.io.tables import Grid, quote, quote_some

_SEPARATORS = " _.-:,()'"
_SEPARATOR = re.compile(f"[{re.escape(_SEPARATORS)}]+")
# "Low Volume", with a space, may well be a portfolio.
_VOLUME_NAME = re.compile(r"(.*[._])?volumen?|volumen?[._].*", re.I)


class Quote(NamedTuple):
    """What a column holds. `asset` is empty in a table of one unnamed asset."""

    column: int
    asset: str
    field: str


def quotes_from_names(names: dict[int, str], field: str | None) -> list[Quote]:
    """Split names such as Close_AAA or AAA.Close. Any other name is an asset without a field."""
    known = KNOWN | {key(field)} if field else KNOWN
    whole = [name for name in names.values() if key(name) in known]
    if len(whole) > 2 and _are_quotes(whole) and any(key(name) in RANGE for name in whole):
        return [Quote(j, "", name) for j, name in names.items()]
    # One side holds for the whole table, since LOW and OPEN are tickers too.
    readings = [_split_names(names, known, field_first) for field_first in (True, False)]
    quotes = max(readings, key=lambda reading: sum(bool(each.field) for each in reading))
    if field:
        return quotes
    # "High Yield" and "Low Yield" split too, but they are not the quotes of one asset.
    quoted = {asset for asset, group in _by_asset(quotes).items() if _are_quotes(_fields(group))}
    price_fields = {
        each.field for each in quotes if each.asset in quoted and key(each.field) in PRICE
    }
    return [
        each
        if each.asset in quoted or each.field in price_fields
        else Quote(each.column, names[each.column], "")
        for each in quotes
    ]


def _split_names(names: dict[int, str], known: set[str], field_first: bool) -> list[Quote]:
    splits = {j: list(_splits(name, field_first)) for j, name in names.items()}
    found = {
        j: Quote(j, asset, field)
        for j in names
        for asset, field in splits[j]
        if key(field) in known
    }
    # Beside Close_AAA and Volume_AAA, Trades_AAA is a field of AAA too.
    counts = Counter(each.asset for each in found.values())
    for j in names.keys() - found.keys():
        for asset, field in splits[j]:
            if asset and counts[asset] > 1:
                found[j] = Quote(j, asset, field)
    return [found.get(j, Quote(j, name, "")) for j, name in names.items()]


def _splits(name: str, field_first: bool) -> Iterator[tuple[str, str]]:
    """Yield each way to cut a name into (asset, field), the longest field last."""
    cuts = [separator.start() for separator in _SEPARATOR.finditer(name[:100])]
    for cut in cuts if field_first else reversed(cuts):
        left = name[:cut].strip(_SEPARATORS)
        right = name[cut:].strip(_SEPARATORS)
        if left and right:
            yield (right, left) if field_first else (left, right)
    yield "", name


def _are_quotes(fields: list[str]) -> bool:
    """Return whether several fields can only be those of one asset."""
    keys = [key(field) for field in fields]
    has_price = any(each in PRICE or each in RETURN for each in keys)
    return len(keys) > 1 and (has_price or sum(each in RANGE for each in keys) > 2)


def choose_quotes(grid: Grid, quotes: list[Quote], kind: str, field: str | None) -> list[Quote]:
    """Return the quote to read for each asset, and note what is left out."""
    if field:
        return _with_field(grid, quotes, field)
    preferred = RETURN + PRICE if kind == "returns" else PRICE
    chosen = []
    others = []
    for group in _by_asset(quotes).values():
        best = group[0] if len(group) == 1 else _best(grid, group, preferred)
        chosen.append(best)
        others += [each for each in group if each != best]
    if others:
        grid.note(
            None,
            None,
            f"reading {quote_some(_fields(chosen))} and leaving out {quote_some(_fields(others))}. "
            "To read another field, pass field=... (--field).",
        )
    return chosen


def without_volumes(grid: Grid, quotes: list[Quote]) -> list[Quote]:
    """Leave out the columns whose names say that they are trading volumes."""
    assets = {each.asset for each in quotes}
    kept = []
    for each in quotes:
        before, _, last_word = each.asset.rpartition(" ")
        follows_its_asset = key(last_word) in VOLUME and before in assets
        if key(each.field) in VOLUME or _VOLUME_NAME.fullmatch(each.asset) or follows_its_asset:
            message = "it is named as a volume, and left out. To keep it, list it in columns=..."
            grid.note(None, each.column, f"{message} (--columns).")
        else:
            kept.append(each)
    if not kept:
        raise grid.error(None, None, "found volumes, but no column of prices or returns.")
    return kept


def _with_field(grid: Grid, quotes: list[Quote], field: str) -> list[Quote]:
    chosen = [each for each in quotes if key(each.field) == key(field)]
    if not chosen:
        fields = _fields(quotes)
        offer = f"Its fields are {quote_some(fields)}." if fields else "Each column is one asset."
        raise grid.error(None, None, f"no column has the field {quote(field)}. {offer}")
    with_field = {each.asset for each in chosen}
    lacking = [asset for asset in _by_asset(quotes) if asset and asset not in with_field]
    if lacking:
        grid.note(None, None, f"left out for lack of {quote(field)}: {quote_some(lacking)}.")
    return chosen


def _best(grid: Grid, group: list[Quote], preferred: list[str]) -> Quote:
    usable = [each for each in group if key(each.field) in preferred]
    if not usable:
        raise grid.error(
            None,
            None,
            f"{quote_some(_fields(group))} are quotes of one asset, and none is known as its "
            "closing price. Choose one with field=... (--field).",
        )
    return min(usable, key=lambda each: preferred.index(key(each.field)))


def _by_asset(quotes: list[Quote]) -> dict[str, list[Quote]]:
    groups: dict[str, list[Quote]] = {}
    for each in quotes:
        groups.setdefault(each.asset, []).append(each)
    return groups


def _fields(quotes: list[Quote]) -> list[str]:
    return list(dict.fromkeys(each.field for each in quotes if each.field))
