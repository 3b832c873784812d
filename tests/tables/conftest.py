import pytest

from epiecon.tables import TableOptions, delimited, read_table


@pytest.fixture
def save(tmp_path):
    def write(content, encoding="utf-8", name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as a file. The keys of `format` are the user's options."""

    def run(content, columns, format=None, **arguments):
        options = TableOptions(**format or {})
        return read_table(save(content), columns, options=options, **arguments)

    return run


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of a few lines span several blocks."""
    monkeypatch.setattr(delimited, "FIRST_BLOCK_CHARACTERS", 16)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 64)
