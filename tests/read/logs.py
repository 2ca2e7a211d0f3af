"""Small logs to write in many forms, and a way to compare what comes back."""

import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from chipdask import InputError, read_events
from chipdask.errors import as_flag

NAMES = ["ann", "José", "Zoë Müller", "007", "7", "NA", "null", "O'Neil", "0x1F", "Smith, J"]


def numbered(size=80, seed=0):
    """Integer ids, and times with a fraction."""
    rng = np.random.default_rng(seed)
    sender = rng.integers(0, 12, size)
    receiver = (sender + rng.integers(1, 12, size)) % 12
    time = np.sort(rng.integers(0, 400_000, size)) / 4 + 0.125
    return pd.DataFrame({"sender": sender + 1, "receiver": receiver + 1, "time": time})


def named(size=80, seed=0):
    """Awkward text ids, and whole minutes over January and February 2024."""
    rng = np.random.default_rng(seed)
    sender = rng.integers(0, len(NAMES), size)
    receiver = (sender + rng.integers(1, len(NAMES), size)) % len(NAMES)
    minutes = pd.to_timedelta(np.sort(rng.integers(0, 60 * 1440, size)), unit="min")
    names = np.array(NAMES, object)
    time = pd.Timestamp("2024-01-01", tz="UTC") + minutes
    return pd.DataFrame({"sender": names[sender], "receiver": names[receiver], "time": time})


def rows(frame):
    """A frame's events as sorted tuples of Python values."""
    return sorted(
        zip(*(frame[name].tolist() for name in ("sender", "receiver", "time")), strict=True)
    )


def events(source, **options):
    return rows(read_events(source, **options).compute())


@contextmanager
def refused(pattern):
    """Expect an error that the command line would word so."""
    with pytest.raises(InputError) as caught:
        yield
    assert re.search(pattern, caught.value.spelled(as_flag)), caught.value.spelled(as_flag)


def dropped(source, **options):
    return read_events(source, **options).compute().attrs["dropped"]
