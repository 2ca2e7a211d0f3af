"""A real S3 server on loopback. Import the `s3` fixture into a test module to use it."""

import logging
import os
import uuid
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import pytest


@dataclass(frozen=True)
class Bucket:
    """An empty bucket: its `url`, and the `storage_options` and `fs` that reach it."""

    url: str
    storage_options: dict
    fs: object


@contextmanager
def s3_server():
    """Serve one empty bucket. Processes started inside inherit its address and dummy keys."""
    import s3fs
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    environment = {name: value for name, value in os.environ.items() if "AWS_" not in name}
    environment |= {
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    options = {"key": "dummy-key", "secret": "dummy-secret", "endpoint_url": endpoint}
    try:
        with mock.patch.dict(os.environ, environment, clear=True):
            s3fs.S3FileSystem.clear_instance_cache()
            fs = s3fs.S3FileSystem(use_listings_cache=False, **options)
            name = f"bucket-{uuid.uuid4().hex[:8]}"
            fs.mkdir(name)
            yield Bucket(f"s3://{name}", options, fs)
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture
def s3():
    with s3_server() as bucket:
        yield bucket
