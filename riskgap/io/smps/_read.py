"""`read_smps`: the steps from a path to a problem."""

import warnings
from pathlib import Path
from typing import Any

from riskgap._validation import check_choice
from riskgap.exceptions import FileFormatError, LimitError, RiskGapWarning
from riskgap.io.smps._assemble import assemble
from riskgap.io.smps._core import read_core
from riskgap.io.smps._files import PathName, find_files
from riskgap.io.smps._lines import Source
from riskgap.io.smps._model import Core
from riskgap.io.smps._multistage import assemble_stages
from riskgap.io.smps._stoch import read_stoch
from riskgap.io.smps._time import Stages, read_time
from riskgap.problems import MultistageProblem, TwoStageProblem


def read_smps(
    path: PathName | tuple[PathName, PathName, PathName],
    *,
    sense: str | None = None,
    solver: str = "auto",
    solver_params: dict[str, Any] | None = None,
    time_limit: float | None = None,
) -> TwoStageProblem | MultistageProblem:
    """Read a stochastic program from its core, time and stoch files.

    Parameters
    ----------
    path : str, path-like, or a tuple of three
        A folder that holds one model, the stem that its files share, any one of the files, a
        .smps file that lists them, or the tuple (core, time, stoch). The files may be gzipped.
    sense : {"min", "max"}, default=None
        Whether the objective is minimised or maximised. By default the core file's OBJSENSE
        section decides, and a file without one is minimised.
    solver, solver_params, time_limit
        As for `TwoStageProblem`.

    Returns
    -------
    TwoStageProblem, or MultistageProblem for three or more periods
        Its variables are the first-stage columns, in the core's order. A scenario holds the
        stoch file's values, with one column for each random number.

    Raises
    ------
    FileFormatError
        If a file is missing, malformed or uses a part of the format that is not supported.
        The message names the file and the line.
    LimitError
        If a file or the model is larger than `riskgap.limits` allows.

    Warns
    -----
    RiskGapWarning
        If something is ignored, if probabilities are rescaled by more than 0.0001, or if a line
        is read by a convention on which readers differ.

    Notes
    -----
    The files end in .cor, .core or .mps, in .tim or .time, and in .sto or .stoch. A stoch file
    such as x-3.sto may share x.cor and x.tim, with a warning. An .mps file is often the extensive
    form, so a .cor file is preferred, unless only the .mps file fits the time file.

    The text may be in UTF-8, UTF-16 or a legacy code page. Case matters only in the names of rows
    and columns. A comment begins with * or # at the start of a line, or with a lone $. Exponents
    may be Fortran's, and numbers from 1e20 up are infinite. A file without ENDATA is refused.

    In the core, a right-hand side of the objective is minus its constant, further N rows are
    ignored, and a repeated coefficient is an error. A range r gives an L row [b - |r|, b], a G row
    [b, b + |r|], and an E row the interval between b and b + r. The core is not read by HiGHS,
    which accepts misspelt names and repeated coefficients without a word.

    In the stoch file, an outcome of a block takes the values that it does not list from the
    block's first outcome, and a scenario from its parent. ADD and MULTIPLY act on the core's value.
    A random bound must be finite, and a value for a first-stage row or bound must be the same in
    all scenarios. Probabilities are rescaled if they miss a sum of 1 by up to 0.001, or by up to
    0.01 where their digits explain it, or if all are 1/n to two significant digits.

    With three or more periods, a value becomes known in the period that its line names, or else in
    that of its row or column. Only a cost may become known later than that. The stages are
    independent unless the file has SCENARIOS, or reveals a cost, a coefficient or a bound early.
    Otherwise all paths are listed, and a stage observes its values and then its node's number. The
    first scenario may name a period that the time file lacks, unless another one leaves ROOT after
    the second period.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.read_smps("models/pgp2")  # doctest: +SKIP
    >>> problem.sample(200, random_state=0).shape  # doctest: +SKIP
    (200, 3)
    """
    if sense is not None:
        check_choice(sense, "sense", ("min", "max"))
    files = find_files(path)
    time_file = Source(files.time)
    stoch_file = Source(files.stoch)
    core_file, core, stages = _read_fitting_core(files.cores, time_file, sense)
    randomness = stoch_file.parse(lambda: read_stoch(stoch_file, core, stages), core_file.fixed)
    problem: TwoStageProblem | MultistageProblem
    if len(stages.periods) == 2:
        arguments = assemble(core, stages, randomness.elements, stoch_file)
        problem = TwoStageProblem(randomness.laws, **arguments)
    else:
        problem = assemble_stages(core, stages, randomness, stoch_file)
    sources = (core_file, time_file, stoch_file)
    guesses = [files.guesses[source.path] for source in sources if source.path in files.guesses]
    for note in guesses + [note for source in sources for note in source.notes.values()]:
        warnings.warn(note, RiskGapWarning, stacklevel=2)
    return problem.set_params(solver=solver, solver_params=solver_params, time_limit=time_limit)


def _read_fitting_core(
    paths: list[Path], time_file: Source, sense: str | None
) -> tuple[Source, Core, Stages]:
    """Return the first core whose rows and columns the time file can split into stages."""
    errors = []
    for path in paths:
        try:
            return _read_core_and_time(Source(path), time_file, sense)
        except (FileFormatError, LimitError) as error:
            errors.append(error)
    raise errors[0]


def _read_core_and_time(
    core_file: Source, time_file: Source, sense: str | None
) -> tuple[Source, Core, Stages]:
    core = core_file.parse(lambda: read_core(core_file, sense))
    stages = time_file.parse(lambda: read_time(time_file, core), core_file.fixed)
    return core_file, core, stages
