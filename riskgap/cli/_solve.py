"""`riskgap solve`: find a decision, and certify that its gap is within a tolerance."""

from argparse import Namespace

from riskgap.bounds import SequentialSAA
from riskgap.cli import _status
from riskgap.cli._inputs import load_problem
from riskgap.cli._options import procedure_options
from riskgap.cli._output import check_output_paths, deliver
from riskgap.cli._report import report_bound
from riskgap.io import parse_risk


def run(args: Namespace) -> int:
    """Run the subcommand, and return its exit status."""
    risk = parse_risk(args.risk)
    problem = load_problem(args)
    options = procedure_options(args, max_samples=args.max_samples)
    seed = options["random_state"]
    check_output_paths(args, inputs=[args.problem])

    tolerance, relative = args.tolerance
    search = SequentialSAA(problem, risk, tolerance=tolerance, relative=relative, **options).fit()

    verdict = "certified" if search.converged_ else "NOT certified"
    title = f"Solution, {verdict} within the tolerance in round {len(search.history_)}"
    decision = search.solution_.x
    report = report_bound(title, problem, decision, search.interval_, risk=args.risk, seed=seed)
    report.record["converged"] = search.converged_
    deliver(args, report, search)
    return _status.SUCCESS if search.converged_ else _status.NO_CERTIFICATE
