"""A worker process is killed in the middle of a stage, and the fit comes out the same."""

import gc
import logging
from pathlib import Path
from unittest import mock

import pandas as pd
import psutil
import pytest
from distributed import Client

import chipdask
from tests.cluster.processes import dask_scheduler, dask_workers, is_running, wait_until
from tests.cluster.sabotage import Death
from tests.job.lakes import planted_log

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    """Large enough for several shards and for the iterative SVD."""
    folder = tmp_path_factory.mktemp("lake")
    log = planted_log(days=6, sizes=(700, 600, 500), conversations=30_000)
    for number, part in log.groupby(log["time"].dt.day):
        part.to_parquet(folder / f"{number}.parquet", index=False)
    with mock.patch("chipdask.read.tasks.PART_ROWS", 100_000):
        events = chipdask.read_events(folder)
    assert len(events.parts) > 1
    return events


@pytest.fixture(scope="module")
def undisturbed(events):
    return chipdask.CHIP(n_blocks=3).fit(events)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder, environment = tmp_path_factory.mktemp("cluster"), {"PYTHONPATH": str(ROOT)}
    # Each worker has a nanny, which replaces it as a real cluster would.
    with (
        dask_scheduler(folder, env=environment) as address,
        dask_workers(folder, address, count=2, env=environment),
    ):
        yield address


@pytest.mark.parametrize(
    ("stage", "task"),
    [
        ("shuffle", "^shuffle_transfer-"),
        ("shuffle", "^group-"),
        ("svd", "^product-"),
        ("dynamics", "^(apply|pass)-"),
    ],
    ids=["sending the shuffle", "receiving it", "svd", "line search"],
)
def test_the_model_is_the_same(events, undisturbed, scheduler, tmp_path, caplog, stage, task):
    certificate, died_in = tmp_path / "death", []

    def watch(record):
        if getattr(record, "stage", None) == stage and "death" not in armed:
            armed.add("death")
            client.register_plugin(Death(task, certificate))
        if hasattr(record, "seconds") and certificate.exists():
            died_in.append(record.stage)
        return False

    logger, armed = logging.getLogger("chipdask"), set()
    with Client(scheduler) as client, caplog.at_level(logging.INFO, "chipdask"):
        client.wait_for_workers(2, timeout=120)
        logger.addFilter(watch)
        try:
            model = chipdask.CHIP(n_blocks=3).fit(events)
        finally:
            logger.removeFilter(watch)
            client.unregister_worker_plugin("death")
        assert died_in[0] == stage
        victim = int(certificate.read_text())
        assert not any(is_running(p) for p in psutil.process_iter() if p.pid == victim)
    pd.testing.assert_series_equal(model.labels_, undisturbed.labels_)
    pd.testing.assert_frame_equal(model.block_pairs_, undisturbed.block_pairs_, rtol=1e-6)
    assert model.log_likelihood_ == pytest.approx(undisturbed.log_likelihood_, rel=1e-10)


def test_a_fit_releases_what_it_held_without_waiting_for_the_garbage_collector(scheduler):
    with Client(scheduler) as client:
        gc.disable()
        try:
            model = chipdask.CHIP(n_blocks=3).fit(planted_log(days=1))
            wait_until(lambda: not any(client.has_what().values()), "the workers to be empty", 20)
        finally:
            gc.enable()
    assert model.n_blocks_ == 3
