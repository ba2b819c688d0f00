"""Notice volumes, and the high and low of one asset, by their values: headers have any language."""

from itertools import combinations

import numpy as np

from riskgap._typing import Array
from riskgap.io.returns._panel import Panel
from riskgap.io.tables import quote_some

_COLUMNS_FIX = "List the assets in columns=... (--columns)."
# With this many rows the patterns below do not arise by chance. With fewer, they only warn.
_CONCLUSIVE_ROWS = 30
_FEWEST_ROWS = 15
_RECENT_ROWS = 250


def without_volume_values(panel: Panel) -> Panel:
    """Leave out the columns that can only be volumes, and warn of those that may be."""
    # A slice alone would keep the whole column alive.
    series = [column[column > 0][-_RECENT_ROWS:].copy() for column in panel.values.to_numpy().T]
    moves = np.array([_typical_move(values) for values in series])
    # A volume changes by a large part of itself from day to day, and a price does not.
    calmest = moves[moves > 0].min(initial=np.inf)
    is_volume = np.zeros(len(series), dtype=bool)
    for a in np.flatnonzero(moves > max(0.05, 4 * calmest)).tolist():
        values = series[a]
        is_whole = bool(np.all(values % 1 == 0))
        is_long = len(values) >= _CONCLUSIVE_ROWS
        size = np.quantile(values, 0.5, method="lower")
        if size < 1000 or not (_falls_back(values) if is_long else is_whole):
            continue
        is_volume[a] = is_whole and (is_long or size >= 100_000)
        fate = "are left out" if is_volume[a] else "are read as an asset all the same"
        panel.note(None, a, f"the values look like trading volumes, and {fate}. {_COLUMNS_FIX}")
    return panel.keep_assets(~is_volume)


def _typical_move(values: Array) -> float:
    return float(np.median(np.abs(np.diff(np.log(values))))) if len(values) > 2 else 0.0


def _falls_back(values: Array) -> bool:
    """Return whether a step tends to undo the one before. A price's steps are uncorrelated."""
    steps = np.diff(np.log(values))
    return bool(steps[1:] @ steps[:-1] < -0.2 * (steps @ steps))


def check_distinct_assets(panel: Panel) -> None:
    """Refuse columns that are the high, the low and another quote of one asset."""
    recent = panel.values.to_numpy()[-_RECENT_ROWS:]
    is_conclusive = len(recent) >= _CONCLUSIVE_ROWS
    # Among many assets and few rows, some three always fit by chance.
    if len(recent) < _FEWEST_ROWS or (not is_conclusive and recent.shape[1] > 12):
        return
    # The quotes of one asset are neighbours by level. There are up to five with the adjusted close.
    by_level = np.argsort(np.log(recent).mean(axis=0))
    for start, low in enumerate(by_level):
        for middle, high in combinations(by_level[start + 1 : start + 5], 2):
            if _roams_between(recent[:, low], recent[:, middle], recent[:, high]):
                names = quote_some(panel.names(np.array([low, middle, high])))
                message = (
                    f"{names} move like the low, the open or close, and the high of one asset, "
                    f"not like three assets. {_COLUMNS_FIX}"
                )
                if is_conclusive:
                    raise panel.error(None, None, message)
                panel.note(None, None, message)
                return


def _roams_between(low: Array, middle: Array, high: Array) -> bool:
    """Return whether `middle` jumps about between the other two, and never leaves their range."""
    has_range = high > low
    if np.any(middle < low) or np.any(middle > high) or has_range.sum() < _FEWEST_ROWS:
        return False
    position = (middle - low)[has_range] / (high - low)[has_range]
    return bool(np.median(np.abs(np.diff(position))) > 0.2)
