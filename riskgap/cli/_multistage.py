"""What the subcommands do differently for a problem of three or more stages."""

from argparse import Namespace
from typing import Any

from riskgap._files import write_file
from riskgap._validation import check_count
from riskgap.bounds import GapInterval, multistage_procedure
from riskgap.cli import _status
from riskgap.cli._output import deliver, delivering_at_interrupt
from riskgap.cli._report import Report, report_bound
from riskgap.cli._terminal import say
from riskgap.exceptions import InputError
from riskgap.io import read_policy
from riskgap.problems import MultistageProblem, Policy
from riskgap.risk import RiskStatistic

_SIMULATED_PATHS = 1000


def check_flags(args: Namespace) -> None:
    """Refuse a flag for policies that would be ignored."""
    if args.paths is not None:
        check_count(args.paths, "--paths")
        if not args.simulation:
            raise InputError("--paths is the number of paths in --simulation, which is missing.")
    if args.start and getattr(args, "candidate", None):
        raise InputError("--start trains a policy further, and --candidate takes one as it is.")


def train_candidate(
    args: Namespace, problem: MultistageProblem, risk: RiskStatistic, options: dict[str, Any]
) -> tuple[Policy, str]:
    """Return a trained policy, and a title for its first decision. `options` are the bound's."""
    # The bound's samples and trees are independent of this tree, although they share the seed.
    policy = problem.train(
        risk,
        n_branches=options.get("n_branches"),
        random_state=options["random_state"],
        verbose=options["verbose"],
        start=args.start and read_policy(args.start),
    )
    write_files(args, problem, policy, options["random_state"])
    if policy.method != "sddp":
        return policy, "First stage of the policy that was solved on the whole tree"
    tree = "an independent sampled tree" if policy.sampled else "the whole tree"
    return policy, f"First stage of the policy from {len(policy.history):,} iterations on {tree}"


def write_files(args: Namespace, problem: MultistageProblem, policy: Policy, seed: int) -> None:
    """Save the policy and its simulation if the flags ask, before a long bound can lose them."""
    if args.save_policy:
        policy.save(args.save_policy)
    if policy.status == "interrupted" and policy.source is None:
        if args.save_policy:
            say(f"The policy so far is in {args.save_policy}. Go on from it with --start.")
        raise KeyboardInterrupt
    if args.simulation:
        simulation = problem.simulate(policy, args.paths or _SIMULATED_PATHS, seed)
        write_file(args.simulation, simulation.to_frame(details=True).to_csv().encode())


def solve(
    args: Namespace, problem: MultistageProblem, risk: RiskStatistic, options: dict[str, Any]
) -> int:
    """Train a policy, bound its gap once, and return the exit status."""
    if "max_samples" in options:
        raise InputError(
            "--max-samples limits the rounds of a search, and a multistage problem is trained only "
            "once. To limit that, use --time-limit."
        )
    check_flags(args)
    multistage_procedure(problem, risk, None, "auto", options)  # Mistakes show before the work.
    policy, title = train_candidate(args, problem, risk, options)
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
