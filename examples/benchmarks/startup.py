"""How long riskgap takes to start, as a multiple of a bare Python start."""

import argparse
import os
import subprocess
import sys
import time

from harness import describe_machine, print_table

BARE = "A bare Python start"
# The second is what the installed `riskgap` script runs.
PROGRAMS = {
    BARE: "pass",
    "`riskgap --help`": "from riskgap.cli import main; main(['--help'])",
    "`riskgap assess --help`": "from riskgap.cli import main; main(['assess', '--help'])",
    "`import riskgap`": "import riskgap",
    "`from riskgap import assess`": "from riskgap import assess",
}


def seconds(program: str) -> float:
    """Return the time that a new interpreter takes to run `program`."""
    # An installed package has its bytecode, so the first run may write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", program]
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10, help="the best of so many runs counts")
    repeats = parser.parse_args().repeats
    describe_machine(["lazy-loader", "scikit-learn", "scipy"])

    # The programs take turns, so that a busy moment slows them all alike.
    runs = [{name: seconds(program) for name, program in PROGRAMS.items()} for _ in range(repeats)]
    best = {name: min(run[name] for run in runs) for name in PROGRAMS}
    rows = [(name, f"{1000 * best[name]:.0f}", f"{best[name] / best[BARE]:.1f}") for name in best]
    print_table(["Program", "Milliseconds", "Times a bare start"], rows)


if __name__ == "__main__":
    main()
