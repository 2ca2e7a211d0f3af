from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from chipdask.errors import DataWarning
from chipdask.read import read_events
from chipdask.shard import build, shard_log
from chipdask.shard.saved import load_shards, save_shards
from chipdask.store import Checkpoint
from tests.job.lakes import planted_log


@pytest.fixture
def checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "SMALLEST_SHARD", 100)
    monkeypatch.setattr(build, "SHARD_EVENTS", 1000)
    return Checkpoint(tmp_path, "key")


@pytest.mark.parametrize("ids", [int, "node {}".format, str], ids=["int", "text", "digits"])
def test_a_loaded_log_is_the_saved_one(checkpoint, ids):
    frame = planted_log(days=2)
    frame[["sender", "receiver"]] = frame[["sender", "receiver"]].map(ids)
    log = shard_log(read_events(frame))
    assert load_shards(checkpoint) is None
    save_shards(log, checkpoint)
    loaded = load_shards(checkpoint)
    pd.testing.assert_index_equal(loaded.ids, log.ids)
    for field in fields(log):
        if field.name not in ("shards", "ids"):
            assert getattr(loaded, field.name) == getattr(log, field.name)
    assert len(log.shards) > 1
    np.testing.assert_equal(
        *([vars(shard) for shard in each.engine.fetch_all(each.shards)] for each in (loaded, log))
    )


@pytest.mark.parametrize("damage", ["remove", "truncate", "flip"])
def test_one_damaged_shard_voids_them_all(checkpoint, tmp_path, damage):
    save_shards(shard_log(read_events(planted_log(days=2))), checkpoint)
    file = next(tmp_path.glob("*shard-1-*"))
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.unlink()
    if damage != "remove":
        file.write_bytes(data[:-40] if damage == "truncate" else data)
    assert load_shards(checkpoint) is None


def test_a_resumed_run_warns_as_the_first_did(checkpoint):
    frame = planted_log(days=2)
    with pytest.warns(DataWarning, match="duplicate"):
        save_shards(shard_log(read_events(pd.concat([frame, frame[:3]]))), checkpoint)
    with pytest.warns(DataWarning, match="duplicate"):
        load_shards(checkpoint)
