"""The groups of flags. A flag that is left out is None, so the library's default applies."""

import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from contextlib import suppress
from datetime import datetime
from typing import Any

from riskgap.cli import _choices


def add_problem(parser: ArgumentParser) -> None:
    """Add the problem and the risk measure."""
    group = parser.add_argument_group("the problem")
    group.add_argument(
        "problem",
        type=_name,
        metavar="PROBLEM",
        help="the folder or a file of an SMPS model, a table of prices or returns (add --table), "
        f"or a built-in problem: {', '.join(_choices.BUILT_IN_PROBLEMS)}",
    )
    _add_risk(group)
    group.add_argument(
        "--sense",
        choices=["min", "max"],
        help="minimise or maximise an SMPS model (default: its OBJSENSE section, or else min)",
    )


def add_limits(parser: ArgumentParser) -> None:
    """Add the flags that narrow the choice of decisions."""
    group = parser.add_argument_group("limits")
    group.add_argument(
        "--limit",
        action="append",
        metavar="RISK=VALUE",
        help="allow only decisions whose loss has at most this risk, such as cvar:0.95=3%%. It "
        "may be repeated. It and --risk are then each a mean, a CVaR or a mixture of those",
    )
    group.add_argument(
        "--max-weight",
        type=_weight,
        metavar="SHARE",
        help="the largest weight of each asset in a portfolio, such as 0.25 or 25%% (default: 1)",
    )


def add_losses(parser: ArgumentParser) -> None:
    """Add the files of `assess-losses`, and the flags that apply to them."""
    group = parser.add_argument_group("the results", "Each file is delimited text or a workbook.")
    _add_risk(group)
    files = {
        "--fresh": "the candidate's losses in a separate, large sample, as one column",
        "--losses": "the candidate's losses in the samples that you solved: a row or a column for "
        "each, or one column of losses beside one that is headed replication",
        "--lower-bounds": "for each of those samples, a proven lower bound on its least risk. For "
        "a MIP that is the dual bound",
        "--solution-losses": "the losses of each sample's own solution, laid out like --losses. "
        "They check the lower bounds, and complete the guard (optional)",
    }
    for flag, text in files.items():
        is_needed = flag != "--solution-losses"
        group.add_argument(flag, type=_name, required=is_needed, metavar="FILE", help=text)
    _add_text_format(group)
    _add_confidence(parser.add_argument_group("the bound"))


def add_assessment(parser: ArgumentParser) -> None:
    """Add the flags that say what `assess` bounds, and how."""
    group = parser.add_argument_group("the assessment")
    group.add_argument(
        "--candidate",
        type=_name,
        metavar="FILE",
        help="the decision to assess, as JSON, .npy or a table, or a saved policy (default: the "
        "solution of a separate sample)",
    )
    group.add_argument(
        "--candidate-samples",
        type=int,
        metavar="N",
        help="the size of that separate sample (default: --n-samples, or else 1,000)",
    )
    group.add_argument(
        "--holdout",
        type=_holdout,
        metavar="START",
        help="assess on a table's rows from a date on (2013-01-01), or on its last share (30%%). "
        "Without --candidate, the rows before them find one",
    )
    group.add_argument(
        "--procedure",
        choices=_choices.PROCEDURES,
        default="auto",
        help="auto picks the procedure and the sizes. exact solves on all scenarios. mrp solves "
        "many samples, and srp and 2rp one and two, which is less reliable. crossfit and bagging "
        "need --holdout (default: auto, which is mrp if a size or a scheme is given)",
    )
    group.add_argument(
        "--time-budget",
        type=float,
        metavar="SECONDS",
        help="spend about this long in all on the tightest bound (default: from a second for a "
        "cheap problem to about a minute for a costly one)",
    )
    group.add_argument(
        "--n-samples",
        type=int,
        metavar="N",
        help="the number of scenarios in each sample that is solved (default: auto picks it. For "
        "the others, 500 to 20,000, more for a measure with a thinner tail)",
    )
    group.add_argument(
        "--worst-case",
        choices=["candidate", "saddle"],
        help="for a coherent measure, which of its spectral measures the samples minimise. saddle "
        "is tighter, and costs more solves (default: saddle for auto, otherwise candidate)",
    )
    group.add_argument(
        "--n-third",
        type=int,
        metavar="N",
        help="for a coherent measure, the size of a third sample that picks that worst case",
    )
    group.add_argument(
        "--explain",
        action="store_true",
        help="add limits on the candidate's risk and on the least possible risk, and say what "
        "would tighten the bound",
    )


def add_comparison(parser: ArgumentParser) -> None:
    """Add the flags that say what `compare` compares, and on which scenarios."""
    group = parser.add_argument_group("the comparison")
    group.add_argument(
        "--candidate",
        "--candidates",
        type=_name,
        action="extend",
        nargs="+",
        required=True,
        metavar="FILE",
        help="two or more decisions, each as JSON, .npy or a table. Write NAME=FILE to name one",
    )
    group.add_argument(
        "--holdout",
        type=_holdout,
        metavar="START",
        help="compare on a table's rows from a date on (2013-01-01), or on its last share (30%%)",
    )
    group.add_argument(
        "--procedure",
        choices=_choices.COMPARISONS,
        default="auto",
        help="exact evaluates all scenarios, mrp draws samples, and crossfit needs --holdout "
        "(default: auto, which is exact if the scenarios are few)",
    )
    group.add_argument(
        "--n-samples",
        type=int,
        metavar="N",
        help="the number of scenarios in each sample (default: 2,048, more for a thin tail)",
    )
    _add_jobs(group)
    # Nothing is solved, so a solver's flags would mean nothing.
    parser.set_defaults(solver="auto", time_limit=None, mip_gap=None, n_branches=None)
    parser.set_defaults(max_weight=None)


def add_search(parser: ArgumentParser) -> None:
    """Add the flags that say when `solve` stops."""
    group = parser.add_argument_group("the search")
    group.add_argument(
        "--tolerance",
        type=_tolerance,
        required=True,
        metavar="GAP",
        help="the gap to certify: 0.5 is in the units of the loss, and 1%% is a share of the risk",
    )
    group.add_argument(
        "--max-samples",
        type=int,
        metavar="N",
        help="give up after the round whose samples have N scenarios (default: 32,768, or 12,800 "
        "if a size or a scheme is given)",
    )


def add_sampling(parser: ArgumentParser) -> None:
    """Add the flags that shape the samples and the bound."""
    group = parser.add_argument_group("sampling")
    _add_confidence(group)
    group.add_argument(
        "--replications",
        type=int,
        metavar="K",
        help="the number of independent samples, or of batches with --holdout (default: 30 for "
        "mrp in assess, 16 in compare, and 5 batches)",
    )
    group.add_argument(
        "--n-fresh",
        type=int,
        metavar="M",
        help="the number of scenarios in the separate sample that estimates the measure's "
        "statistic, such as the VaR for CVaR (default: 20,000, or more beside large samples)",
    )
    group.add_argument(
        "--sampling",
        choices=_choices.SCHEMES,
        help="draw scenarios independently, as a Latin hypercube, as Sobol points or in mirrored "
        "pairs (default: sobol for auto and compare, lhs for mrp, and iid where those are not "
        "valid)",
    )
    group.add_argument(
        "--seed",
        type=int,
        metavar="S",
        help="the seed that makes a run repeatable (default: one is drawn and shown)",
    )


def add_output(parser: ArgumentParser, can_plot: bool = True) -> None:
    """Add the flags that say where the result goes."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON in place of the report")
    group.add_argument(
        "--output",
        "-o",
        type=_name,
        metavar="FILE",
        help="write the JSON to a file. That of assess or solve works as --candidate later",
    )
    if not can_plot:
        parser.set_defaults(plot=None)
        return
    group.add_argument(
        "--plot",
        type=_name,
        metavar="FILE",
        help="draw the result to a PNG, PDF, SVG, EPS or JPEG file (needs matplotlib)",
    )


def add_solving(parser: ArgumentParser) -> None:
    """Add the flags that steer the solver."""
    group = parser.add_argument_group("solving")
    _add_jobs(group)
    group.add_argument(
        "--solver",
        default="auto",
        metavar="NAME",
        help="direct puts all scenarios in one model, and cuts uses cutting planes. CLARABEL, "
        "ECOS, HIGHS or SCS solves the direct model with that solver (default: auto)",
    )
    group.add_argument(
        "--branches",
        dest="n_branches",
        type=int,
        metavar="B",
        help="for three or more stages, the outcomes that a sampled tree has in each stage "
        "(default: a stage keeps up to 100 outcomes, and otherwise 32 are drawn)",
    )
    group.add_argument(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="stop each solve after this long. The bound gets wider and stays valid",
    )
    group.add_argument(
        "--mip-gap",
        type=float,
        metavar="GAP",
        help="stop each solve with integers at this relative gap. The bound gets wider and stays "
        "valid (default: 1e-6)",
    )


def add_policies(parser: ArgumentParser) -> None:
    """Add the flags that keep a policy, go on with one, and simulate it."""
    group = parser.add_argument_group("policies", "These are for three or more stages.")
    group.add_argument(
        "--save-policy",
        type=_name,
        metavar="FILE",
        help="write the policy to a file, also if Ctrl-C ends its training. It works as "
        "--candidate or --start later",
    )
    group.add_argument(
        "--start", type=_name, metavar="FILE", help="go on training from a saved policy's cuts"
    )
    group.add_argument(
        "--simulation",
        type=_name,
        metavar="FILE",
        help="write the policy's decisions, costs and duals along random paths as CSV, with a row "
        "for each path and stage",
    )
    group.add_argument(
        "--paths", type=int, metavar="N", help="the number of those paths (default: 1,000)"
    )


def add_table_reading(parser: ArgumentParser) -> None:
    """Add the flags that say how to read a table."""
    group = parser.add_argument_group("tables", "The format is detected where the file settles it.")
    group.add_argument(
        "--table",
        choices=["prices", "returns"],
        help="read PROBLEM as the history of a portfolio's assets, one column for each",
    )
    _add_text_format(group)
    group.add_argument(
        "--dayfirst", action="store_true", default=None, help="read 01/02/2024 as 1 February"
    )
    group.add_argument(
        "--monthfirst", dest="dayfirst", action="store_false", help="read 01/02/2024 as 2 January"
    )
    group.add_argument(
        "--sheet",
        metavar="NAME",
        help="the sheet of the table's workbook or, without --table, of the candidate's",
    )
    group.add_argument(
        "--field",
        metavar="NAME",
        help="the quote to read where an asset has several, such as Open (default: the adjusted "
        "close, or else the close). In a file of several tables, a part of one's title",
    )
    group.add_argument(
        "--columns", type=_names, metavar="A,B,C", help="the assets to keep, by name"
    )
    group.add_argument(
        "--percent",
        action=BooleanOptionalAction,
        help="whether returns without a %% sign are percentages (default: only in Kenneth "
        "French's files)",
    )
    group.add_argument(
        "--missing",
        choices=["error", "drop-rows", "drop-assets"],
        help="what to do with a missing value (default: error)",
    )


def _add_risk(group: Any) -> None:
    group.add_argument(
        "--risk",
        required=True,
        help="the risk measure. For example, cvar:0.9 is the mean of the worst 10%% of the "
        f"losses. The forms are {', '.join(_choices.RISK_FORMS)}",
    )


def _add_confidence(group: Any) -> None:
    group.add_argument(
        "--confidence",
        type=float,
        metavar="LEVEL",
        help="the probability that the bound holds (default: 0.95)",
    )
    group.add_argument(
        "--no-guard",
        dest="guard",
        action="store_false",
        default=None,
        help="leave out the allowance for bad scenarios that the samples missed. This gives the "
        "textbook bound, which fails more often",
    )


def _add_text_format(group: Any) -> None:
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    group.add_argument(
        "--encoding", metavar="NAME", help="the encoding of a legacy text file, such as cp1250"
    )


def _add_jobs(group: Any) -> None:
    group.add_argument(
        "--jobs",
        "--n-jobs",
        type=int,
        metavar="J",
        help="the number of worker processes, or -1 for one on each core (default: 1)",
    )


def _holdout(text: str) -> datetime | float:
    """Return the first date that is held out, or the share of the rows."""
    text = text.strip()
    with suppress(ValueError):
        if text.endswith("%") and 0 < float(text[:-1]) <= 100:
            return float(text[:-1]) / 100
        # Only the year may come first: 01/02/2013 could be either of two days.
        if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            return datetime.fromisoformat(f"{text}-01-01"[:10])
    raise ArgumentTypeError(f"write a date as 2013-01-31 or a share as 30%, got {text!r}")


def _names(text: str) -> list[str]:
    return [_name(part.strip()) for part in text.split(",")]


def _tolerance(text: str) -> tuple[float, bool]:
    """Return the tolerance, and whether it is relative."""
    relative = text.strip().endswith("%")
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise ArgumentTypeError(f"write a number or a percentage, got {text!r}") from None
    return (number / 100 if relative else number), relative


def _weight(text: str) -> float:
    weight, _ = _tolerance(text)
    if not 0 < weight <= 1:
        raise ArgumentTypeError(f"write a share such as 0.25 or 25%, got {text!r}")
    return weight


def _name(text: str) -> str:
    # An unset shell variable must not pass for a flag that was left out.
    if not text:
        raise ArgumentTypeError("the name is empty")
    return text
