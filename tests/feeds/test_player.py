import pytest

from streamtick.ingest.streams import Measured
from streamtick_feeds.player import play
from tests.helpers import market, write_csv


def test_a_paced_file_shows_how_much_has_been_played(tmp_path):
    playing, played = play(write_csv(tmp_path / "t.csv", market(seconds=500)), speed=5000), -1
    assert isinstance(playing, Measured)
    for batch in playing:
        played += len(batch)  # the first is the tick size
        assert playing.progress == pytest.approx(played / 500)
    assert played == 500
