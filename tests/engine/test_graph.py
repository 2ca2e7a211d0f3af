import operator
import pickle

import cloudpickle
import dask
import pytest

from chipdask.engine import Engine, InlineEngine, call, fold, from_delayed, share, total
from chipdask.engine.graph import FAN_IN, fuse_chains, graph_of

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


def test_a_call_is_fused_into_its_only_reader_unless_that_would_run_calls_in_turn():
    wanted = call(abs, call(operator.neg, share(1)))
    twice_read = call(operator.add, call(abs, wanted), share(1))
    left, right = (call(abs, call(operator.mul, twice_read, n)) for n in (2, 3))
    last = call(str, call(sum, [left, right]))
    graph = graph_of([last, wanted])
    fuse_chains(graph, [last, wanted])
    calls = {key for key, task in graph.items() if not key.startswith("shared")}
    assert calls == {step.key for step in (wanted, twice_read, left, right, last)}
    assert dask.get(graph, [last.key, wanted.key]) == ("10", 1)


def test_a_long_chain_and_a_users_own_graph_survive_fusing():
    one = dask.delayed(abs)(-1)
    step, two = from_delayed([one, one + one])
    for _ in range(2000):
        step = call(operator.neg, step)
    graph = graph_of([step, two])
    fuse_chains(graph, [step, two])
    assert dask.get(pickle.loads(cloudpickle.dumps(graph)), [step.key, two.key]) == (1, 2)
