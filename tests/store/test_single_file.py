import os

import fsspec
import pytest

from chipdask.errors import InputError
from chipdask.store import check_writable, write_file


def test_checking_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / "a" / "b" / "pairs.parquet")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("path", ["pairs.parquet", "a/pairs.parquet", "memory://single.parquet"])
def test_a_file_is_replaced_only_on_request(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    write_file(path, b"first")
    for attempt in (lambda: check_writable(path), lambda: write_file(path, b"second")):
        with pytest.raises(InputError, match="already exists"):
            attempt()
    write_file(path, b"third", overwrite=True)
    with fsspec.open(path) as file:
        assert file.read() == b"third"


def test_a_folder_or_an_impossible_place_is_refused(tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="is a folder"):
        check_writable(tmp_path, overwrite=True)
    with pytest.raises(InputError, match="Cannot write to"):
        check_writable(tmp_path / "file" / "pairs.parquet")
