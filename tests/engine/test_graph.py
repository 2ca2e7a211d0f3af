import operator

import numpy as np
import pytest

from chipdask.engine import Engine, InlineEngine, Parcels, call, exchange, fold, share, total
from chipdask.engine.graph import FAN_IN, graph_of

engines = pytest.mark.parametrize("engine", [Engine(), InlineEngine()], ids=["threads", "inline"])


@engines
def test_steps_stand_for_their_values(engine):
    two = call(operator.add, share(1), 1)
    assert engine.fetch(call(sum, [two, two, share(3)])) == 7
    assert engine.fetch(share(3 + 4j).part("imag")) == 4
    assert engine.fetch(call(len, ("a tuple", "is no task"))) == 2


@engines
def test_common_and_held_work_is_done_once(engine):
    runs = []

    def work():
        runs.append(1)
        return 5

    step = call(work)
    (held,), values = engine.run([step], [call(operator.neg, step), call(abs, step)])
    assert (values, engine.fetch(call(str, held)), len(runs)) == ([-5, 5], "5", 1)


def test_a_fold_keeps_order_and_takes_few_inputs_a_task():
    def join(parts):
        assert len(parts) <= FAN_IN
        return "".join(parts)

    words = [str(i) for i in range(100)]
    assert Engine().fetch(fold(join, [share(word) for word in words])) == "".join(words)
    assert len(graph_of([total([share(i) for i in range(1000)])])) < 1000 * (1 + 1.1 / (FAN_IN - 1))


def test_an_exchange_delivers_read_only_runs_in_source_order():
    sources = [
        share(Parcels(np.arange(4)[:, None] + 10 * s, np.array([0, 1, 1, 4]))) for s in (0, 1)
    ]
    arrived = Engine().fetch_all(exchange(Engine(), sources, 3))
    assert [np.concatenate(runs).ravel().tolist() for runs in arrived] == [
        [0, 10],
        [],
        [1, 2, 3, 11, 12, 13],
    ]
    assert not any(run.flags.writeable for runs in arrived for run in runs)
