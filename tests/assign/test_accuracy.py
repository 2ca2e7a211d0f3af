import pandas as pd
import pytest
from click.testing import CliRunner

from jobs.studies import blocks as study


def cases(table):
    slow = [pytest.mark.slow]
    return [pytest.param(name, marks=[] if case.quick else slow) for name, case in table.items()]


def test_the_classes_of_a_school(data):
    found = study.measure(study.public_cases(data)["high school 2013"], 0, ("robust",))
    assert found["robust"] >= 0.97
    assert (found["auto k"], found["auto"]) == (9, pytest.approx(found["robust"]))


@pytest.mark.slow
def test_the_departments_of_a_workplace(data):
    case = study.public_cases(data)["workplace 2015"]
    scores = pd.DataFrame([study.measure(case, seed, ("robust",)) for seed in range(10)])
    assert scores["robust"].min() >= 0.60
    assert scores["robust"].mean() > 0.71
    assert scores["auto"].median() >= 0.75


@pytest.mark.parametrize("name", cases(study.SHAPES))
def test_blocks_of_many_shapes_are_recovered_and_counted(name):
    found = study.measure(study.SHAPES[name], 0, ("robust",))
    assert min(found["robust"], found["auto"]) >= (0.95 if name == "hubs" else 0.97)
    assert found["auto k"] == found["k"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("town-small", 0.99), ("town-faint", 0.82)])
def test_the_blocks_of_a_town_are_found_with_no_settings(name, least):
    found = study.measure(study.TOWNS[name], 0, ())
    assert found["auto"] >= least
    assert found["auto k"] == pytest.approx(found["k"], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", study.PAPER)
def test_robust_keeps_up_with_the_papers_better_variant(name):
    # Scores near zero on a few dozen nodes scatter widely, so they need more seeds.
    seeds = range(20 if name.endswith((" 32", " 64")) and name.startswith("only") else 2)
    means = pd.DataFrame([study.measure(study.PAPER[name], seed) for seed in seeds]).mean()
    assert means["robust"] >= max(means["count"], means["binary"]) - 0.02


@pytest.mark.slow
def test_the_study_prints_its_table(data):
    run = CliRunner().invoke(study.main, ["--quick", "--data", str(data)], catch_exceptions=False)
    rows = {line.split(" | ")[0][2:]: line.split(" | ")[1:] for line in run.stdout.splitlines()}
    assert float(rows["high school 2013"][2]) >= 0.97
    assert float(rows["only mu: n 128"][2]) > float(rows["only mu: n 128"][1])
