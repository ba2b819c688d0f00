"""`riskgap solve`: find a decision, and certify that its gap is within a tolerance."""

from argparse import Namespace

from riskgap.bounds import SequentialSAA
from riskgap.cli import _fitted_rows, _multistage, _status
from riskgap.cli._inputs import load_problem, read_limits
from riskgap.cli._options import procedure_options
from riskgap.cli._output import deliver, delivering_at_interrupt
from riskgap.cli._report import Report, report_bound
from riskgap.io import parse_risk
from riskgap.problems import MultistageProblem


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    problem = load_problem(args)
    options = procedure_options(
        args, max_samples=args.max_samples, n_branches=args.n_branches, limits=read_limits(args)
    )
    seed = options["random_state"]
    if isinstance(problem, MultistageProblem):
        return _multistage.solve(args, problem, risk, options)

    tolerance, relative = args.tolerance
    search = SequentialSAA(problem, risk, tolerance=tolerance, relative=relative, **options)
    with delivering_at_interrupt(args, search, lambda: _report(args, search, seed)):
        search.fit()
    deliver(args, _report(args, search, seed), search)
    return _status.SUCCESS if search.converged_ else _status.NO_CERTIFICATE


def _report(args: Namespace, search: SequentialSAA, seed: int) -> Report:
    verdict = "certified" if search.converged_ else "NOT certified"
    title = f"Solution, {verdict} within the tolerance in round {len(search.history_)}"
    decision = search.solution_.x
    interval = search.interval_
    report = report_bound(title, search.problem, decision, interval, risk=args.risk, seed=seed)
    report.record["converged"] = search.converged_
    report.add_fitted_rows(_fitted_rows.of_table(args, search.problem))
    return report
