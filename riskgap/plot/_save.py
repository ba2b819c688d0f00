"""Write the two most telling plots of a run to a file."""

import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from riskgap._files import check_writable, write_file
from riskgap.bounds import BoundProcedure, Comparison, SequentialSAA
from riskgap.exceptions import InputError
from riskgap.plot._chart import FIGURE_INCHES, Display, matplotlib
from riskgap.plot._comparison import comparison
from riskgap.plot._fitted import has_rounds, last_procedure
from riskgap.plot._gaps import gaps
from riskgap.plot._labels import PLAIN_TEXT, wrapped
from riskgap.plot._losses import losses
from riskgap.plot._rounds import rounds
from riskgap.plot._tails import has_best_losses, tails

_FILE_TYPES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_TITLE_INCHES = 0.4
_TITLE_WIDTH = 50  # Characters, for each plot.


def check_path(path: str | os.PathLike[str]) -> None:
    """Raise a `RiskGapError` if `save` could not write to `path`. Call it before a long run.

    The file type must be PNG, PDF, SVG, EPS or JPEG, the folder must exist, and matplotlib must
    be installed.
    """
    file = Path(path)
    if file.suffix.lower() not in _FILE_TYPES:
        raise InputError(f"Cannot draw to {file}: its name must end in {', '.join(_FILE_TYPES)}.")
    check_writable(path)
    matplotlib("figure")


def save(
    fitted: BoundProcedure | SequentialSAA | Comparison,
    path: str | os.PathLike[str],
    title: str | None = None,
) -> Any:
    """Write a picture of the bound, beside `losses`, to a file.

    The bound is shown by `gaps`. A search gets `rounds` in its place, and a run that is exact or
    has one replication gets `tails`. A `Comparison` gets `comparison` alone. This needs no
    display and does not use pyplot.

    Parameters
    ----------
    fitted : BoundProcedure, SequentialSAA or Comparison
        A fitted procedure or search, or the result of `compare`.
    path : str or path
        The file. Its ending gives its type: see `check_path`.
    title : str, default=None
        A title above both plots.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_path(path)
    width, height = FIGURE_INCHES
    plots: list[Callable[..., Display]] = [comparison]
    if not isinstance(fitted, Comparison):
        plots = [_plot_of_the_bound(fitted), losses]
    size = (len(plots) * width, height + _TITLE_INCHES)
    figure = matplotlib("figure").Figure(size, layout="constrained")
    for place, draw in enumerate(plots, start=1):
        draw(fitted, ax=figure.add_subplot(1, len(plots), place))
    if title:
        figure.suptitle(wrapped(title, len(plots) * _TITLE_WIDTH), **PLAIN_TEXT)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as a warning for each.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=150)
    write_file(path, picture.getvalue())
    return figure


def _plot_of_the_bound(fitted: Any) -> Callable[..., Display]:
    if has_rounds(fitted):
        return rounds
    procedure = last_procedure(fitted)
    if len(procedure.gaps_) == 1 and has_best_losses(procedure):
        return tails
    return gaps
