"""Bring an engine back to where its state directory left off."""

import logging
import time

from streamtick.config import Config
from streamtick.errors import InputError
from streamtick.runtime.rerun import Rerun
from streamtick.runtime.settings import conflict, started_with
from streamtick.store.directory import DAMAGED, StateDirectory

log = logging.getLogger(__name__)


def recover(directory: StateDirectory, config: Config) -> Rerun:
    """Nothing is written until it is certain that the state can be used. The caller holds the lock."""
    began = time.monotonic()
    rerun = Rerun(directory, newest=True)
    for _ in rerun.signals():
        pass
    if rerun.started and (change := conflict(rerun.engine.config, config, rerun.engine.symbols)):
        raise InputError(
            f"the state in {directory.path} was made under other settings: {change}. "
            "Put that back, or start afresh in another directory"
        )
    rerun.adopt(started_with(config))

    for damage in rerun.damaged:
        log.warning("%s. Fell back on what came before it", damage)
        damage.path.replace(damage.path.with_name(damage.path.name + DAMAGED))
    rerun.journal.cut()
    directory.discard_drafts()
    if rerun.journal.position:
        log.info(
            "recovered the state in %s in %.1f s: instruments %s, ticks %s",
            directory.path,
            time.monotonic() - began,
            f"{len(rerun.engine.symbols):,}",
            f"{rerun.engine.ticks:,}",
        )
    return rerun
