import pytest

from streamtick.cluster import gateway, link, shard
from streamtick.service import server


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(server, "_RECONNECTING_S", 0)
    monkeypatch.setattr(gateway, "_IDLE_MS", 5)
    monkeypatch.setattr(shard, "_IDLE_MS", 5)
    monkeypatch.setattr(link, "_IDLE_S", 0.02)
    monkeypatch.setattr(link, "_LONGEST_PAUSE_S", 0.02)
