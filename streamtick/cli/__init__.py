"""This is the ``streamtick`` command. Each subcommand is one thin module, which imports its heavy parts late.

The other modules hold what the subcommands share: their options, the console and the signal handlers.
"""

import contextlib
import gc
import sys

from streamtick.cli.interrupts import exit_with

_ALLOCATIONS_PER_COLLECTION = 50_000  # at Python's 700, a tenth of the start goes on finding no garbage


def main() -> None:
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    exit_with(_run)


def _run() -> int:
    with contextlib.ExitStack() as stack:
        if sys.argv[1:2] == ["replay"] and not {"-h", "--help"} & set(sys.argv):
            from streamtick.runtime.pool import early_worker

            stack.enter_context(early_worker())
        from streamtick.cli.app import run_command

        return run_command()
