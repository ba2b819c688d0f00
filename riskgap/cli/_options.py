"""Translate flags into the options of the library's procedures."""

import secrets
import sys
from argparse import Namespace
from typing import Any

# Any other option has the flag of its own name.
_RENAMED = {"n_replications": "replications", "random_state": "seed"}


def procedure_options(args: Namespace, **own_options: Any) -> dict[str, Any]:
    """Return the options of the shared flags and a subcommand's own, without those not given.

    There is always a `random_state`, so that the report can say how to repeat the run.
    """
    options = {
        "confidence_level": args.confidence,
        "n_replications": args.replications,
        "n_fresh": args.n_fresh,
        "sampling": args.sampling,
        "guard": args.guard,
        "random_state": secrets.randbits(31) if args.seed is None else args.seed,
        "n_jobs": args.jobs,
        "verbose": sys.stderr.isatty(),
        **own_options,
    }
    return {name: value for name, value in options.items() if value is not None}


def as_flags(options: dict[str, Any]) -> str:
    """Return the flags that set these options, without those that are None."""
    return " ".join(
        f"--{_RENAMED.get(name, name).replace('_', '-')} {value}"
        for name, value in options.items()
        if value is not None
    )
