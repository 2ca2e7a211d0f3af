"""Four weeks of a clean log with a rhythm and hubs, whose last day is a Thursday."""

from functools import cache

import numpy as np
import pandas as pd

from chipdask.anomalies import score_log
from jobs.studies.alerts import MONDAY, clean_log
from jobs.studies.incidents import DAY
from tests.worlds import RATES, blocks_of, result_of, sharded, with_burst

SINCE = MONDAY + 24 * DAY
MODEL = result_of(RATES["chip"], blocks_of(200))


@cache
def clean():
    frame = clean_log(25, seed=0, n_nodes=200)
    return frame[frame.time < SINCE + DAY]


def busiest(n=0):
    return pd.concat([clean().sender, clean().receiver]).value_counts().index[n]


def flooded(frame, day=0, n=300, pair=(3, 4)):
    return with_burst(frame, *pair, SINCE + day * DAY + 9 * 3600 + np.arange(n))


def night(frame, day=0, model=MODEL, reading=(), n_shards=3, **options):
    log = sharded(frame, model.settings.undirected, n_shards, time_unit="s", **dict(reading))
    return score_log(model, log, SINCE + day * DAY, until=SINCE + (day + 1) * DAY, **options)
