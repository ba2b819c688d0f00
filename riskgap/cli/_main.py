"""Run a subcommand, and turn whatever stops it into one line and an exit status."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from riskgap._files import reserved_for_output
from riskgap.cli import _status
from riskgap.cli._abbreviations import expand
from riskgap.cli._parser import build_parser
from riskgap.cli._terminal import say
from riskgap.exceptions import RiskGapError, SolverError

_OUTPUTS = ("output", "plot", "save_policy", "simulation")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    The status is 0 for a result, 1 if there is no certificate, and 2 for a mistake in the input.
    """
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return _run(argv)
        except SolverError as error:
            say(f"error: {error}")
            return _status.NO_CERTIFICATE
        except BrokenPipeError:
            # The reader has left, and Python would try to flush again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _status.OUTPUT_CLOSED
        except (RiskGapError, OSError) as error:
            say(f"error: {error}")
            return _status.MISTAKE
        except MemoryError:
            say("error: out of memory. Use smaller samples, or fewer --jobs.")
            return _status.NO_CERTIFICATE
        except KeyboardInterrupt:
            say("interrupted")
            return _status.INTERRUPTED


def _run(argv: Sequence[str] | None) -> int:
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args(list(expand(words)))
    # This is the first import of NumPy and the solvers, which a mistyped flag need not wait for.
    subcommand = importlib.import_module(f"riskgap.cli._{args.subcommand.replace('-', '_')}")
    with reserved_for_output(filter(None, (getattr(args, name, None) for name in _OUTPUTS))):
        if args.plot:
            importlib.import_module("riskgap.plot").check_path(args.plot)
        return subcommand.run(args)
