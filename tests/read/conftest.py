import pytest

from chipdask.read.formats.text import lines


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a new file, and give its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of a few kilobytes split as a large one does."""
    monkeypatch.setattr(lines, "BLOCK_BYTES", 400)
    monkeypatch.setattr(lines, "BLOCKS_PER_PIECE", 2)
    monkeypatch.setattr("chipdask.read.tasks.PART_ROWS", 1)
