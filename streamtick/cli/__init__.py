"""This is the ``streamtick`` command. Each subcommand is one thin module, which imports its heavy parts late.

The other modules hold what the subcommands share: their options, the console and the signal handlers.
"""

import gc

from streamtick.cli.interrupts import exit_with

_ALLOCATIONS_PER_COLLECTION = 50_000  # at Python's 700, a tenth of the start goes on finding no garbage


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    exit_with(_run)


def _run() -> int:
    from streamtick.cli.app import run_command

    return run_command()
