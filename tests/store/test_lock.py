import json
import subprocess
import sys
import threading
import time
import uuid

import fsspec
import pytest

from chipdask import store
from chipdask.errors import ChipdaskError, InputError
from chipdask.store import lease


@pytest.fixture
def bucket(monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.02)
    return f"memory://{uuid.uuid4()}"


def test_a_renewed_lease_turns_a_second_run_away(bucket):
    with store.reserve(bucket), pytest.raises(InputError, match="Another run"):
        store.reserve(bucket).__enter__()
    assert not list(fsspec.get_mapper(bucket))


def test_a_silent_lease_from_another_machine_is_taken_over(bucket, monkeypatch):
    monkeypatch.setattr(lease, "ABANDONED_SECONDS", 0.1)
    folder = fsspec.get_mapper(bucket)
    folder[".chipdask-lease-far"] = json.dumps({"pid_space": "far away", "pid": 1}).encode()
    with store.reserve(bucket) as slot:
        slot.publish({}, {})
    assert list(folder) == ["model.json"]


def test_the_lease_of_a_dead_local_process_needs_no_wait(bucket, monkeypatch):
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    holder = {"pid_space": lease._pid_space(), "pid": gone.pid}
    fsspec.get_mapper(bucket)[".chipdask-lease-near"] = json.dumps(holder).encode()
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    with store.reserve(bucket):
        pass


def test_a_run_that_lost_its_lease_does_not_publish(bucket, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 60)
    folder = fsspec.get_mapper(bucket)
    with store.reserve(bucket) as slot:
        folder.clear()
        with pytest.raises(ChipdaskError, match="took over"):
            slot.publish({}, {"nodes.parquet": b""})
    assert not list(folder)


def test_runs_that_start_together_never_hold_the_lease_together(bucket):
    start, inside, crowds = threading.Barrier(4), set(), []

    def run(name):
        start.wait()
        try:
            with store.reserve(bucket):
                inside.add(name)
                time.sleep(0.1)
                crowds.append(len(inside))
                inside.remove(name)
        except InputError:
            pass

    runs = [threading.Thread(target=run, args=[name]) for name in range(4)]
    for thread in runs:
        thread.start()
    for thread in runs:
        thread.join()
    assert set(crowds) == {1}


@pytest.mark.slow
def test_a_live_process_blocks_the_folder_and_a_killed_one_does_not(tmp_path):
    hold = (
        "import sys, chipdask.store as s\nwith s.reserve(sys.argv[1]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="Another run"):
            store.reserve(tmp_path).__enter__()
        holder.kill()
    with store.reserve(tmp_path) as slot:
        slot.publish({}, {})
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
