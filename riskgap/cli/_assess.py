"""`riskgap assess`: bound the optimality gap of a candidate."""

import math
import time
from argparse import Namespace
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone

from riskgap._validation import check_count
from riskgap.bounds import PROCEDURES, BoundProcedure, best_scheme, make_procedure
from riskgap.cli import _choices, _fitted_rows, _holdout, _multistage, _status
from riskgap.cli._holdout import Holdout
from riskgap.cli._inputs import load_problem, read_candidate, read_limits
from riskgap.cli._options import as_flags, procedure_options
from riskgap.cli._output import deliver, delivering_at_interrupt
from riskgap.cli._report import Report, report_bound
from riskgap.exceptions import InputError
from riskgap.io import parse_risk
from riskgap.problems import MultistageProblem, Policy, SAAProblem
from riskgap.risk import RiskStatistic

# The size of the sample that a missing candidate is solved on, unless a flag gives one.
_CANDIDATE_SAMPLES = 1000
# The share of --time-budget that finding it may take. The bound always keeps the rest.
_CANDIDATE_SHARE = 0.5


class _Candidate(NamedTuple):
    """A decision, a title that says where it is from, and the sample or the rows behind it."""

    decision: Any
    title: str
    n_samples: int | None = None
    fitted_to: dict[str, Any] | None = None


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    problem = load_problem(args)
    holdout = _holdout.split(args, problem)
    options = _options(args)
    seed = options["random_state"]

    # Every mistake in the flags must show before the first solve.
    _check_flags(args)
    _multistage.check_flags(args)
    make_procedure(problem, risk, None, **options)

    began = time.perf_counter()
    candidate = _find_candidate(args, problem, risk, holdout, options)
    if args.time_budget is not None:
        spent = time.perf_counter() - began
        options["time_budget"] -= min(spent, _CANDIDATE_SHARE * args.time_budget)
    procedure = make_procedure(problem, risk, candidate.decision, **options)
    make_report = partial(_report, args, problem, candidate, procedure, holdout, seed)
    with delivering_at_interrupt(args, procedure, make_report):
        if holdout:
            procedure.fit(holdout.after)
        else:
            procedure.fit()

    report = make_report()
    try:
        if args.explain:
            _explain(procedure, report)
    finally:  # The advice solves again. If that fails or is interrupted, the bound still stands.
        deliver(args, report, procedure)
    return _status.SUCCESS


def _options(args: Namespace) -> dict[str, Any]:
    options = procedure_options(
        args,
        procedure=args.procedure,
        limits=read_limits(args),
        n_samples=args.n_samples,
        n_third=args.n_third,
        n_branches=args.n_branches,
        time_budget=args.time_budget,
        worst_case=args.worst_case,
    )
    if args.holdout is None:
        return options
    sizes = options.keys() & {"n_samples", "n_fresh", "n_third", "n_replications"}
    if args.procedure == "auto" and sizes == {"n_replications"}:
        # A table is a time series, which a number of batches is no reason to shuffle.
        options["procedure"] = "crossfit"
    elif args.procedure != "auto" or sizes:
        options.setdefault("sampling", "iid")
    return options


def _check_flags(args: Namespace) -> None:
    takers = [n for n in _choices.PROCEDURES if "n_replications" in PROCEDURES[n].option_names()]
    if args.replications is not None and args.procedure not in takers:
        named = " or ".join(name for name in takers if name != "auto")
        raise InputError(f"--replications is for --procedure {named}, not {args.procedure}.")
    if args.time_budget is not None and args.procedure != "auto":
        raise InputError(f"--time-budget is for --procedure auto, not {args.procedure}.")
    if args.holdout is not None and (args.procedure == "exact" or args.time_budget is not None):
        flag = "--procedure exact" if args.procedure == "exact" else "--time-budget"
        raise InputError(f"{flag} does not go with --holdout, which fixes the scenarios.")
    if args.holdout is not None and args.sampling not in (None, "auto", "iid"):
        raise InputError(f"--sampling {args.sampling} draws scenarios, and --holdout fixes them.")
    if args.candidate_samples is not None:
        check_count(args.candidate_samples, "--candidate-samples")
        if args.candidate or args.holdout is not None:
            raise InputError("--candidate-samples goes with neither --candidate nor --holdout.")


def _find_candidate(
    args: Namespace,
    problem: Any,
    risk: RiskStatistic,
    holdout: Holdout | None,
    options: dict[str, Any],
) -> _Candidate:
    if args.candidate:
        decision = read_candidate(args, problem, args.candidate, holdout)
        if args.save_policy or args.simulation:
            decision = problem.as_policy(decision, risk, options["random_state"])
            _multistage.write_files(args, problem, decision, options["random_state"])
        title = f"Candidate, from {args.candidate}"
        return _Candidate(decision, title, fitted_to=_fitted_rows.of_file(args.candidate))
    if args.time_budget is not None:
        seconds = min(_CANDIDATE_SHARE * args.time_budget, problem.time_limit or math.inf)
        problem = clone(problem).set_params(time_limit=seconds)
    if isinstance(problem, MultistageProblem):
        if args.candidate_samples is not None:
            raise InputError(
                "A policy is trained on a tree: use --branches, not --candidate-samples."
            )
        return _Candidate(*_multistage.train_candidate(args, problem, risk, options))
    limits = {"limits": options["limits"]} if "limits" in options else {}
    solve = partial(problem.solve, risk, **limits)
    if holdout:
        if holdout.before.empty:
            raise InputError(
                "--holdout leaves no earlier row to find a candidate on. The table has "
                f"{_holdout.describe(holdout.after)}. Split it later, or give a --candidate."
            )
        title = f"Candidate, solved on the first {_holdout.describe(holdout.before)}"
        fitted_to = _fitted_rows.of_table(args, problem, len(holdout.before))
        return _Candidate(solve(holdout.before).x, title, fitted_to=fitted_to)
    size = args.candidate_samples or args.n_samples or _CANDIDATE_SAMPLES
    # A procedure's samples are independent of this one, although they share the seed.
    scenarios = problem.sample(size, options["random_state"], best_scheme(problem))
    solution = solve(scenarios)
    title = f"Candidate, solved on {size:,} independent scenarios"
    return _Candidate(solution.x, title, size, _fitted_rows.of_table(args, problem))


def _report(
    args: Namespace,
    problem: SAAProblem,
    candidate: _Candidate,
    procedure: BoundProcedure,
    holdout: Holdout | None,
    seed: int,
) -> Report:
    decision = procedure.estimator_.candidate_
    if isinstance(decision, Policy):
        decision = decision.x
    interval = procedure.interval_
    report = report_bound(candidate.title, problem, decision, interval, risk=args.risk, seed=seed)
    report.add_fitted_rows(candidate.fitted_to)
    if holdout:
        report.add_holdout(holdout, is_given=bool(args.candidate))
    # Only a procedure that picked its own sizes has these.
    picked = getattr(procedure, "options_", {})
    if "n_samples" in picked:
        finished = {"n_replications": interval.n_replications}
        flags = as_flags(picked | finished | {"candidate_samples": candidate.n_samples})
        report.record["repeat"] = flags
        report.lines.append(f"To repeat it with these sizes: {flags}")
    return report


def _explain(procedure: BoundProcedure, report: Report) -> None:
    """Add limits on both risks, and the advice, to the report."""
    low, high = procedure.candidate_risk_limits()
    report.record["candidate_risk_limits"] = [low, high]
    report.lines.append(f"The candidate's risk is {_range(low, high)}.")

    low, high = procedure.optimal_value_limits()
    report.record["optimal_value_limits"] = [low, high]
    report.lines.append(f"The least possible risk is {_range(low, high)}.")

    advice = str(procedure.advice())
    report.record["advice"] = advice
    report.lines.append(advice)


def _range(low: float, high: float) -> str:
    ends = [f"{end:.6g}" for end in (low, high)]
    return ends[0] if ends[0] == ends[1] else f"between {ends[0]} and {ends[1]}"
