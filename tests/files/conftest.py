import warnings

import pytest

import spatiohawkes as sh


@pytest.fixture
def read(tmp_path):
    def read(content, reader=sh.read_events, name="events.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path, **options)

    return read


@pytest.fixture
def read_noting(read):
    """The table, and its warnings as one text."""

    def read_noting(content, **options):
        with warnings.catch_warnings(
            record=True, action="always", category=sh.InputWarning
        ) as said:
            return read(content, **options), " ".join(str(own.message) for own in said)

    return read_noting
