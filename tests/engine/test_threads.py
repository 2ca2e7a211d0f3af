from concurrent.futures import ThreadPoolExecutor

import numpy as np  # noqa: F401  (loads a BLAS)
import pytest
import threadpoolctl

from chipdask.engine import threads


class ProcessWideBlas(threadpoolctl.LibController):
    """A library whose one limit any thread may set, as OpenBLAS is under older threadpoolctl."""

    user_api, internal_api, filename_prefixes = "blas", "toy", ("toy",)
    prefix = filepath = "toy"

    def __init__(self):
        self._threads = 4

    def get_num_threads(self):
        return self._threads

    def set_num_threads(self, num_threads):
        self._threads = num_threads

    def get_version(self):
        return "1"

    def info(self, **_):
        return {"user_api": "blas", "num_threads": self._threads}


@pytest.mark.parametrize("toy", [True, False], ids=["process-wide", "installed"])
def test_overlapping_limits_give_the_caller_its_threads_back(monkeypatch, toy):
    controller = threadpoolctl.ThreadpoolController().select(user_api="blas")
    if toy:
        controller.lib_controllers = [ProcessWideBlas()]
    monkeypatch.setattr(threads, "_controller", lambda: controller)

    def counts():
        return [library["num_threads"] for library in controller.info()]

    before = counts()
    first, second = threads.one_thread(), threads.one_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        assert set(other.submit(counts).result()) == {1}
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == one.submit(counts).result() == other.submit(counts).result() == before
