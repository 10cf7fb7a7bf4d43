"""The pipeline takes each batch of ticks through the durable step: journal, process, publish, checkpoint.

``run``, a cluster's shard and the warm-up differ only in where ticks come from and where signals go.
"""

import time
from collections.abc import Callable, Iterator

from streamtick.engine.engine import Engine
from streamtick.engine.output.batch import SignalBatch
from streamtick.runtime.checkpointer import Checkpointer, Inputs
from streamtick.runtime.replay import in_slices, log_refusals


class Pipeline:
    """An engine, and its state directory if it has one. Use it from one thread at a time.

    Attributes:
        pending: Inputs that could not be journalled. The next step tries them again, and reads nothing.
    """

    def __init__(self, engine: Engine, checkpointer: Checkpointer | None = None) -> None:
        self.engine, self.checkpointer = engine, checkpointer
        self.pending: Inputs | None = None
        self._is_mid_step = False

    def step(
        self,
        read: Callable[[], Inputs],
        publish: Callable[[Iterator[SignalBatch]], bool],
        acknowledge: Callable[[], object] = tuple,
        *,
        may_checkpoint: bool = True,
    ) -> bool:
        """Take one batch through. Returns False, having changed nothing, if the journal cannot be written.

        Args:
            read: Gives the inputs.
            publish: Must consume all the signals. It returns True if it has sent any to subscribers, so
                that the journal can note that a restart need not send them again.
            acknowledge: Called once the inputs are journalled and their signals published.
            may_checkpoint: False if the caller advances checkpoints itself, once the signals are safe.
        """
        checkpointer, began, self._is_mid_step = self.checkpointer, time.perf_counter(), True
        inputs = self.pending = self.pending or read()
        if checkpointer and not checkpointer.record(inputs):
            return False
        self.pending, journalled_at = None, time.perf_counter()
        if publish(self._process(inputs)) and checkpointer:
            checkpointer.mark_published()
        if checkpointer and inputs.has_work and not inputs.warm_up:
            checkpointer.work_s += time.perf_counter() - journalled_at
        acknowledge()
        if checkpointer and may_checkpoint:
            checkpointer.step(spare_s=time.perf_counter() - began)
        self._is_mid_step = False
        return True

    def checkpoint(self) -> None:
        """Save the whole state now, unless a step was interrupted: then only the journal can be trusted."""
        if self.checkpointer and not self._is_mid_step:
            self.checkpointer.checkpoint()

    def _process(self, inputs: Inputs) -> Iterator[SignalBatch]:
        for signals in in_slices(self.engine, inputs.batch, inputs.fits) if inputs.has_work else ():
            if signals and not inputs.warm_up:
                yield signals
                log_refusals(signals)
