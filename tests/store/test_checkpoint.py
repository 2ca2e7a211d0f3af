import os
import pickle

import numpy as np
import pytest

from chipdask.store import Checkpoint

ARRAYS = {
    "times": np.linspace(0, 1, 6).reshape(2, 3),
    "empty": np.empty(0, np.int32),
    "scalar": np.array(7),
    "ids": np.array(["ann", "bö", 2**70], dtype=object),
}


def assert_same(found):
    assert found.keys() == ARRAYS.keys()
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_arrays_reach_a_copy_in_another_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    checkpoint = Checkpoint("saved", "key")
    assert not checkpoint.has("shard/3") and checkpoint.load("shard/3") is None
    checkpoint.save("shard/3", ARRAYS)
    monkeypatch.chdir(tmp_path / "saved")
    copy = pickle.loads(pickle.dumps(checkpoint))
    assert copy.has("shard/3")
    assert_same(copy.load("shard/3"))


def test_another_key_sees_nothing(tmp_path):
    Checkpoint(tmp_path, "yesterday").save("svd", ARRAYS)
    assert not Checkpoint(tmp_path, "today").has("svd")
    assert Checkpoint(tmp_path, "today").load("svd") is None


def test_damage_anywhere_never_yields_wrong_arrays(tmp_path):
    checkpoint = Checkpoint(tmp_path, "key")
    checkpoint.save("svd", ARRAYS)
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    for at in range(0, len(whole), 3):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :]):
            file.write_bytes(damaged)
            if (found := checkpoint.load("svd")) is not None:
                assert_same(found)


def test_objects_are_never_pickled(tmp_path):
    with pytest.raises(TypeError):
        Checkpoint(tmp_path, "key").save("svd", {"code": np.array([print], dtype=object)})


def test_clearing_spares_what_is_not_its_own(tmp_path):
    mine, other = Checkpoint(tmp_path, "mine"), Checkpoint(tmp_path, "other")
    mine.save("svd", ARRAYS)
    other.save("svd", ARRAYS)
    (tmp_path / "svd.npz").write_text("someone's")
    mine.clear()
    assert not mine.has("svd") and other.has("svd")
    mine.clear(every_key=True)
    assert os.listdir(tmp_path) == ["svd.npz"]
