"""What the subcommands do differently for a problem of three or more stages."""

from argparse import Namespace
from typing import Any

from riskgap.bounds import GapInterval, multistage_procedure
from riskgap.cli import _status
from riskgap.cli._output import deliver, delivering_at_interrupt
from riskgap.cli._report import Report, report_bound
from riskgap.exceptions import InputError
from riskgap.problems import MultistageProblem, Policy
from riskgap.risk import RiskStatistic


def train_candidate(
    problem: MultistageProblem, risk: RiskStatistic, options: dict[str, Any]
) -> tuple[Policy, str]:
    """Return a trained policy, and a title for its first decision. `options` are the bound's."""
    # The bound's samples and trees are independent of this tree, although they share the seed.
    policy = problem.train(
        risk,
        n_branches=options.get("n_branches"),
        random_state=options["random_state"],
        verbose=options["verbose"],
    )
    if policy.method != "sddp":
        return policy, "First stage of the policy that was solved on the whole tree"
    tree = "an independent sampled tree" if policy.sampled else "the whole tree"
    return policy, f"First stage of the policy from {len(policy.history):,} iterations on {tree}"


def solve(
    args: Namespace, problem: MultistageProblem, risk: RiskStatistic, options: dict[str, Any]
) -> int:
    """Train a policy, bound its gap once, and return the exit status."""
    if "max_samples" in options:
        raise InputError(
            "--max-samples limits the rounds of a search, and a multistage problem is trained only "
            "once. To limit that, use --time-limit."
        )
    multistage_procedure(problem, risk, None, "auto", options)  # Mistakes show before the work.
    policy, title = train_candidate(problem, risk, options)
    procedure = multistage_procedure(problem, risk, policy, "auto", options)

    def report(interval: GapInterval) -> Report:
        tolerance, relative = args.tolerance
        is_certified = bool((interval.relative if relative else interval.high) <= tolerance)
        verdict = "certified" if is_certified else "NOT certified"
        heading = f"{title}, {verdict} within the tolerance"
        seed = options["random_state"]
        result = report_bound(heading, problem, policy.x, interval, risk=args.risk, seed=seed)
        result.record["converged"] = is_certified
        return result

    with delivering_at_interrupt(args, procedure, lambda: report(procedure.interval_)):
        procedure.fit()
    finished = report(procedure.interval_)
    deliver(args, finished, procedure)
    return _status.SUCCESS if finished.record["converged"] else _status.NO_CERTIFICATE
