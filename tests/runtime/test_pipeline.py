"""The durable step, with a real state directory and no sockets."""

import contextlib
import errno

import pytest

from streamtick import TickBatch
from streamtick.runtime.checkpointer import Checkpointer, Inputs
from streamtick.runtime.pipeline import Pipeline
from streamtick.runtime.warm_up import warm_up
from streamtick.store import journal
from streamtick.store.directory import Durability, StateDirectory
from tests.helpers import market
from tests.store.tools import audit, recovered, undisturbed

MESSAGES = market("AB", 120)
INPUTS = Inputs(TickBatch.from_messages(MESSAGES), (), {})


@pytest.fixture
def pipeline(tmp_path):
    directory = StateDirectory(tmp_path)
    with directory.locked():
        state = recovered(tmp_path)
        checkpointer = Checkpointer(directory, Durability(tmp_path), state, dict, state.latest.of)
        with contextlib.closing(checkpointer):
            yield Pipeline(state.engine, checkpointer)


def test_inputs_that_cannot_be_journalled_are_tried_again_and_applied_once(pipeline, tmp_path, monkeypatch):
    unread, published, acknowledged = [INPUTS], [], []

    def publish(slices):
        published.extend(signal for signals in slices for signal in signals)
        return True

    def step():
        return pipeline.step(unread.pop, publish, lambda: acknowledged.append(len(published)))

    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(journal, "write_frame", full)
        assert (step(), step(), pipeline.engine.ticks, published, acknowledged) == (False, False, 0, [], [])
    assert step()
    assert published == audit(tmp_path) == undisturbed([MESSAGES]) != []
    assert acknowledged == [len(published)]


def test_no_checkpoint_follows_an_interrupted_step(pipeline, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pipeline.step(lambda: INPUTS, interrupt)
    pipeline.checkpoint()
    assert pipeline.checkpointer.checkpoints == 0
    assert recovered(tmp_path).unpublished == undisturbed([MESSAGES])


def test_a_warm_up_is_saved_but_not_published_nor_repeated(pipeline, tmp_path):
    warm_up(pipeline, [INPUTS.batch])
    ticks = pipeline.engine.ticks
    warm_up(pipeline, [INPUTS.batch])
    assert recovered(tmp_path).engine.ticks == pipeline.engine.ticks == ticks > 0
    assert audit(tmp_path) == []
