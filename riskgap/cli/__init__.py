"""The `riskgap` command.

`_parser` and `_arguments` declare the subcommands and their flags. They import nothing of the
library, so that `--help` is quick. Each subcommand runs in the module of its name, from the parts
that all share: `_inputs`, `_options`, `_report` and `_output`.
"""

from riskgap.cli._main import main

__all__ = ["main"]
