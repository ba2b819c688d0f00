"""The subcommands, each with its description, its examples and its groups of flags."""

import argparse
import textwrap
from typing import Any, NoReturn

import riskgap
from riskgap.cli import _arguments
from riskgap.exceptions import InputError

_ABOUT = """\
Confidence bounds on the optimality gap of risk-averse stochastic programs.

The optimality gap of a decision is its risk less the least possible risk."""

_EXAMPLES = """\
examples:
  riskgap assess newsvendor --risk cvar:0.9
  riskgap solve apl1p --risk cvar:0.9 --tolerance 1% --output solution.json
  riskgap compare apl1p --risk cvar:0.9 --candidate plan.json solution.json

Add --help to a subcommand for its flags."""

_ASSESS_ABOUT = """\
Bound the optimality gap of a candidate decision: how much higher its risk can
be than the least possible risk."""

_ASSESS_EXAMPLES = """\
examples:
  Try a built-in problem, with a candidate that riskgap finds itself:
    riskgap assess newsvendor --risk cvar:0.9
  Assess your own decision for an SMPS model, and ask what to do next:
    riskgap assess models/plant --risk cvar:0.9 --candidate plan.json --explain
  Assess portfolio weights on a table of prices, and draw the result:
    riskgap assess prices.csv --table prices --risk cvar:0.95 \\
        --candidate weights.csv --plot gap.png
  Find weights on the years before 2013, and assess them on the years after:
    riskgap assess prices.csv --table prices --risk cvar:0.95 \\
        --holdout 2013-01-01
  Find the best mean return with a CVaR of at most 3% and no weight above 25%:
    riskgap assess prices.csv --table prices --risk mean \\
        --limit cvar:0.95=3% --max-weight 25%
  Spend a minute on the tightest bound:
    riskgap assess models/plant --risk cvar:0.9 --time-budget 60"""

_LOSSES_ABOUT = """\
Bound the optimality gap of a candidate from sample problems that you solved
in another program. A loss is a cost: for a profit, change every sign. All
samples must be independent of each other and of the candidate."""

_LOSSES_EXAMPLES = """\
examples:
  Bound the gap from the least that is needed:
    riskgap assess-losses --risk cvar:0.9 --fresh fresh.csv \\
        --losses losses.csv --lower-bounds bounds.csv
  Have the lower bounds checked against each sample's solution:
    riskgap assess-losses --risk cvar:0.9 --fresh fresh.csv \\
        --losses losses.csv --lower-bounds bounds.csv \\
        --solution-losses solved.csv"""

_COMPARE_ABOUT = """\
Compare given decisions on the same scenarios, and say which of them can be
the best. The limits on all differences hold together. Nothing is solved."""

_COMPARE_EXAMPLES = """\
examples:
  Is the new plan better than the one in use?
    riskgap compare models/plant --risk cvar:0.9 --candidate old.json new.json
  Compare named portfolios on the last 30% of a table, and draw the result:
    riskgap compare prices.csv --table prices --risk cvar:0.95 --holdout 30% \\
        --candidate ours=weights.csv index=benchmark.csv --plot limits.png"""

_SOLVE_ABOUT = """\
Find a decision and certify it. Each round solves a sample twice as large as
the last, until the bound on the optimality gap is within the tolerance."""

_SOLVE_EXAMPLES = """\
examples:
  Find a decision whose risk is within 1% of the least possible, and save it:
    riskgap solve apl1p --risk cvar:0.9 --tolerance 1% --output solution.json
  Certify a gap of at most 0.05, in a run that can be repeated:
    riskgap solve newsvendor --risk cvar:0.9 --tolerance 0.05 --seed 0"""


class _HelpFormatter(argparse.RawDescriptionHelpFormatter):
    """Keeps the layout of the examples, and keeps names such as mean-cvar in one piece."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)


class _Parser(argparse.ArgumentParser):
    """A parser whose mistakes are reported like any other, in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=_HelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. The subcommand `name` is run by `riskgap.cli._name.run`."""
    parser = _Parser(prog="riskgap", description=_ABOUT, epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"riskgap {riskgap.__version__}")
    subcommands = parser.add_subparsers(
        title="subcommands", dest="subcommand", metavar="SUBCOMMAND", required=True
    )
    _add_assess(subcommands)
    _add_solve(subcommands)
    _add_compare(subcommands)
    _add_assess_losses(subcommands)
    return parser


def _add_assess(subcommands: Any) -> None:
    parser = subcommands.add_parser(
        "assess",
        prog="riskgap assess",
        help="bound the optimality gap of a candidate decision",
        usage="%(prog)s PROBLEM --risk RISK [--candidate FILE] [options]",
        description=_ASSESS_ABOUT,
        epilog=_ASSESS_EXAMPLES,
    )
    _arguments.add_problem(parser)
    _arguments.add_assessment(parser)
    _add_shared_groups(parser)


def _add_solve(subcommands: Any) -> None:
    parser = subcommands.add_parser(
        "solve",
        prog="riskgap solve",
        help="find a decision, and certify that its gap is within a tolerance",
        usage="%(prog)s PROBLEM --risk RISK --tolerance GAP [options]",
        description=_SOLVE_ABOUT,
        epilog=_SOLVE_EXAMPLES,
    )
    _arguments.add_problem(parser)
    _arguments.add_search(parser)
    _add_shared_groups(parser)


def _add_compare(subcommands: Any) -> None:
    parser = subcommands.add_parser(
        "compare",
        prog="riskgap compare",
        help="say which of several decisions can be the best",
        usage="%(prog)s PROBLEM --risk RISK --candidate FILE FILE [FILE ...] [options]",
        description=_COMPARE_ABOUT,
        epilog=_COMPARE_EXAMPLES,
    )
    _arguments.add_problem(parser)
    _arguments.add_comparison(parser)
    _arguments.add_sampling(parser)
    _arguments.add_output(parser)
    _arguments.add_table_reading(parser)


def _add_assess_losses(subcommands: Any) -> None:
    parser = subcommands.add_parser(
        "assess-losses",
        prog="riskgap assess-losses",
        help="bound a gap from the results of your own solver",
        usage="%(prog)s --risk RISK --fresh FILE --losses FILE\n"
        "         --lower-bounds FILE [options]",
        description=_LOSSES_ABOUT,
        epilog=_LOSSES_EXAMPLES,
    )
    _arguments.add_losses(parser)
    _arguments.add_output(parser, can_plot=False)


def _add_shared_groups(parser: argparse.ArgumentParser) -> None:
    _arguments.add_limits(parser)
    _arguments.add_sampling(parser)
    _arguments.add_output(parser)
    _arguments.add_solving(parser)
    _arguments.add_policies(parser)
    _arguments.add_table_reading(parser)
