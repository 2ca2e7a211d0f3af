"""What the benchmark runs, and which times it sets against each other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from jobs.bench import runs
from jobs.bench.runs import Run


@dataclass(frozen=True)
class Case:
    log: str
    run: Callable[..., Run]
    kernels: str = ""
    """Cases with the same name here compile the same code, so one warms it up for all."""


def fit(
    log: str, options: str = "", blocks: int | str = 10, model: str = "chip", cores: int = 0
) -> Case:
    run = partial(runs.fit, options=f"--blocks {blocks} --model {model} {options}", cores=cores)
    return Case(log, run, f"{model} {blocks}")


def use(log: str, command: str, model: str) -> Case:
    """A command that takes the fit of the case `fit(log, model=model)`."""
    run = partial(runs.use, command=command, fitted=f"--blocks 10 --model {model}")
    return Case(log, run, f"{model} {command}")


def yardsticks(size: str, log: str) -> dict[str, Case]:
    return {f"{size}, {name}": Case(log, partial(runs.query, name=name)) for name in runs.QUERIES}


def town(log: str) -> dict[str, Case]:
    peers = {f"{log}, {p}": Case(log, partial(runs.peer, name=p)) for p in ("Leiden", "Louvain")}
    return {log: fit(log, blocks="auto"), **peers}


def workers(memory: str) -> str:
    return f"--workers 2 --memory-limit {memory}"


CASES: dict[str, Case] = {
    **yardsticks("small", "lake-small"),
    "small, paper, warm": Case("lake-small", runs.warm_call),
    "small": fit("lake-small"),
    "small, k = 1,000": fit("lake-small", blocks=1000),
    **yardsticks("medium", "lake-medium"),
    "medium": fit("lake-medium"),
    "medium, 1 worker": fit("lake-medium", "--workers 1"),
    "medium, 2 workers": fit("lake-medium", "--workers 2"),
    "medium, text ids": fit("lake-medium+text"),
    "medium, CSV": fit("lake-medium+csv"),
    "medium, auto": fit("lake-medium", blocks="auto"),
    "medium, reciprocal": fit("lake-medium", model="reciprocal"),
    "medium, one sender": fit("lake-medium+sender"),
    "medium, one pair": fit("lake-medium+pair"),
    "medium, k = 1": fit("lake-medium", blocks=1),
    **yardsticks("large", "lake-large"),
    "large": fit("lake-large"),
    "large, auto": fit("lake-large", blocks="auto"),
    "large, 1 worker": fit("lake-large", "--workers 1"),
    "large, 1 worker, 1 core": fit("lake-large", "--workers 1", cores=1),
    "large, 2 workers": fit("lake-large", "--workers 2"),
    "large, 1.5 GiB": fit("lake-large", workers("1.5GiB")),
    "large, 4 GiB": fit("lake-large", workers("4GiB")),
    "large, adaptive": fit("lake-large", model="adaptive"),
    "large, adaptive, 2 GiB": fit("lake-large", workers("2GiB"), model="adaptive"),
    "large, score": use("lake-large", "score --since 990", "chip"),
    "large, forecast": use("lake-large", "forecast --horizon 10", "chip"),
    "large, adaptive, score": use("lake-large", "score --since 990", "adaptive"),
    "large, adaptive, forecast": use("lake-large", "forecast --horizon 10", "adaptive"),
    **town("town-small"),
    **town("town-faint"),
    **town("town-large"),
    "town-large, 1.5 GiB": fit("town-large", workers("1.5GiB"), blocks="auto"),
    "town-tenfold": fit("town-tenfold", blocks="auto"),
    "huge": fit("lake-huge", workers("4GiB")),
    "wide": fit("lake-wide", workers("6GiB")),
}
ONLY_BY_NAME = ("huge", "wide")
BESIDE_BASELINE = ("small", "medium", "large", "large, 2 workers")

RATIOS = [
    ("large", "large, group-by", "under 1.5"),
    ("large", "large, sort", ""),
    ("large, 2 workers", "large", "under 1.5"),
    ("large, 1.5 GiB", "large, sort", ""),
    ("large, auto", "large", "at most 2"),
    ("large, adaptive", "large, sort", "under 1.2"),
    ("large, adaptive, 2 GiB", "large, sort", ""),
    *[
        (f"large, {model}{command}", "large, sort", "under 0.6")
        for model in ("", "adaptive, ")
        for command in ("score", "forecast")
    ],
    ("huge", "large, 4 GiB", "under 13"),
    ("large", "medium", "at most 12"),
    ("large, 1 worker", "large, 2 workers", "at least 1.6"),
    ("large, 1 worker, 1 core", "large, 2 workers", ""),
    ("medium, 1 worker", "medium, 2 workers", ""),
    ("medium", "medium, sort", ""),
    ("medium", "medium, group-by", ""),
    ("medium, reciprocal", "medium", "at most 3"),
    *[
        (f"medium, {variant}", "medium", "at most 2")
        for variant in ("text ids", "CSV", "auto", "one sender", "one pair", "k = 1")
    ],
    ("small", "small, sort", "under 12"),
    ("small, paper, warm", "small, sort", "at most 8"),
    ("town-small", "town-small, Leiden", ""),
    ("town-faint", "town-faint, Leiden", ""),
    ("town-large", "town-large, Leiden", "under 2"),
    ("town-large", "town-large, Louvain", ""),
    ("town-tenfold", "town-small", "under 13"),
    *[(name, f"{name}, baseline", "at most 1") for name in BESIDE_BASELINE],
]


def select(only: list[str], baseline: Path | None) -> dict[str, Case]:
    """The cases with these names, or that start with one that ends in a comma. With none, all."""
    starts = tuple(text for text in only if text.endswith(","))
    cases = {}
    for name, case in CASES.items():
        if name in only or f"{name},".startswith(starts) or not (only or name in ONLY_BY_NAME):
            cases[name] = case
            if baseline and name in BESIDE_BASELINE:
                run = partial(case.run, checkout=baseline)
                cases[f"{name}, baseline"] = Case(case.log, run, "baseline")
    return cases
