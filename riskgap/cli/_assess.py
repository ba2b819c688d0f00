"""`riskgap assess`: bound the optimality gap of a candidate."""

from argparse import Namespace
from typing import Any

from riskgap.bounds import PROCEDURES, BoundProcedure, best_scheme, make_procedure
from riskgap.cli import _choices, _status
from riskgap.cli._inputs import load_problem, read_candidate
from riskgap.cli._options import procedure_options
from riskgap.cli._output import check_output_paths, deliver
from riskgap.cli._report import Report, report_bound
from riskgap.exceptions import InputError
from riskgap.io import parse_risk
from riskgap.problems import SAAProblem
from riskgap.risk import RiskStatistic

# The size of the sample that a missing candidate is solved on, unless --n-samples gives one.
_CANDIDATE_SAMPLES = 1000


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    problem = load_problem(args)
    options = procedure_options(args, procedure=args.procedure, n_samples=args.n_samples)
    seed = options["random_state"]

    # Every mistake in the flags must show before the first solve.
    check_output_paths(args, inputs=[args.problem, args.candidate])
    _check_replications(args)
    make_procedure(problem, risk, None, **options)

    title, candidate = _find_candidate(args, problem, risk, seed)
    procedure = make_procedure(problem, risk, candidate, **options).fit()

    decision = procedure.estimator_.candidate_
    report = report_bound(title, problem, decision, procedure.interval_, risk=args.risk, seed=seed)
    try:
        if args.explain:
            _explain(procedure, report)
    finally:  # The advice solves again. If that fails or is interrupted, the bound still stands.
        deliver(args, report, procedure)
    return _status.SUCCESS


def _check_replications(args: Namespace) -> None:
    if args.replications is None:
        return
    takers = [n for n in _choices.PROCEDURES if "n_replications" in PROCEDURES[n].option_names()]
    if args.procedure not in takers:
        raise InputError(
            f"--replications is for --procedure {' or '.join(takers)}, not {args.procedure}."
        )


def _find_candidate(
    args: Namespace, problem: SAAProblem, risk: RiskStatistic, seed: int
) -> tuple[str, Any]:
    """Return a title that says where the candidate is from, and the candidate."""
    if args.candidate:
        return f"Candidate, from {args.candidate}", read_candidate(args)
    size = args.n_samples or _CANDIDATE_SAMPLES
    # A procedure's samples are independent of this one, although they share the seed.
    scenarios = problem.sample(size, seed, best_scheme(problem))
    solution = problem.solve(risk, scenarios)
    return f"Candidate, solved on {size:,} independent scenarios", solution.x


def _explain(procedure: BoundProcedure, report: Report) -> None:
    """Add limits on both risks, and the advice, to the report."""
    low, high = procedure.candidate_risk_limits()
    report.record["candidate_risk_limits"] = [low, high]
    report.lines.append(f"The candidate's risk is between {low:.6g} and {high:.6g}.")

    low, high = procedure.optimal_value_limits()
    report.record["optimal_value_limits"] = [low, high]
    report.lines.append(f"The least possible risk is between {low:.6g} and {high:.6g}.")

    advice = str(procedure.advice())
    report.record["advice"] = advice
    report.lines.append(advice)
