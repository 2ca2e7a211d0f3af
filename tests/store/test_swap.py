"""Stop a publish after each of its steps, as a kill would, and look at what is left."""

import errno
import itertools
import os
import uuid
from contextlib import suppress

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from chipdask import store
from chipdask.errors import ChipdaskError, InputError

OLD = {"nodes.parquet": b"old nodes", "pairs.parquet": b"old pairs", "old.parquet": b"old"}
NEW = {"nodes.parquet": b"new nodes", "pairs.parquet": b"new pairs", "new.parquet": b"new"}
CHANGES = {
    "local": [(os, "replace"), (os, "remove"), (os, "rmdir")],
    "memory": [(MemoryFileSystem, name) for name in ("pipe_file", "cp_file", "rm_file")],
}


class Killed(BaseException):
    pass


def publish(path, files, overwrite=True):
    with store.reserve(path, overwrite=overwrite) as slot:
        slot.publish({}, files)


def publish_for_some_steps(path, kind, steps):
    """Whether it finished. Once the steps run out nothing more changes, not even by cleanup."""
    taken = itertools.count()

    def limited(change):
        def step(*args, **kwargs):
            if next(taken) >= steps:
                raise Killed
            return change(*args, **kwargs)

        return step

    with store.reserve(path, overwrite=True) as slot, pytest.MonkeyPatch.context() as patch:
        for owner, name in CHANGES[kind]:
            patch.setattr(owner, name, limited(getattr(owner, name)))
        with suppress(Killed):
            slot.publish({}, NEW)
            return True
    return False


def interrupted_results(kind, tmp_path, earlier):
    for steps in itertools.count():
        path = str(tmp_path / str(steps)) if kind == "local" else f"memory://{uuid.uuid4()}"
        if earlier:
            publish(path, earlier)
        if publish_for_some_steps(path, kind, steps):
            assert steps > 2 * len(NEW)
            return
        yield path, fsspec.get_mapper(path)


@pytest.mark.parametrize("kind", CHANGES)
def test_a_replacement_stopped_anywhere_leaves_the_old_or_the_new(kind, tmp_path):
    seen = []
    for path, folder in interrupted_results(kind, tmp_path, OLD):
        files = store.open_result(path)[1]
        assert files in (OLD, NEW)
        seen.append(files == NEW)
        if "model.json" in folder:  # the promise to readers that use plain pandas
            assert {name: folder[name] for name in files} == files
        with pytest.raises(InputError, match="finished result"):
            publish(path, NEW, overwrite=False)
        assert {name: folder[name] for name in set(folder) - {"model.json"}} == files
    assert seen == sorted(seen) and len(set(seen)) == 2


@pytest.mark.parametrize("kind", CHANGES)
def test_a_first_result_stopped_anywhere_is_incomplete_and_can_be_rerun(kind, tmp_path):
    for path, folder in interrupted_results(kind, tmp_path, None):
        if "model.json" in folder:
            assert store.open_result(path)[1] == NEW
            continue
        with pytest.raises(InputError, match=r"incomplete|no result"):
            store.open_result(path)
        publish(path, OLD, overwrite=False)
        assert set(folder) == {*OLD, "model.json"}


def test_a_full_disk_is_named_and_costs_nothing(tmp_path, monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    publish(tmp_path, OLD)
    with store.reserve(tmp_path, overwrite=True) as slot:
        monkeypatch.setattr(os, "fsync", no_room)
        with pytest.raises(ChipdaskError, match="the disk is full") as raised:
            slot.publish({}, NEW)
    assert not isinstance(raised.value, InputError)
    assert set(os.listdir(tmp_path)) == {*OLD, "model.json"}
    assert store.open_result(tmp_path)[1] == OLD
