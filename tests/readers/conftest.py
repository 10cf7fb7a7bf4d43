import pytest


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes under a name, and returns the path."""

    def write_file(content, name="ACME.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a small file cross every boundary that a large one does."""
    monkeypatch.setattr("streamtick.readers.files.text.BLOCK_BYTES", 300)
    monkeypatch.setattr("streamtick.readers.intake.spool.RUN_ROWS", 7)
    monkeypatch.setattr("streamtick.readers.intake.spool.MEMORY_BYTES", 1000)
