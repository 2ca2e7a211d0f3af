"""Run the benchmark, with nothing else running: `make bench ARGS="--repeats 5 medium,"`."""

import argparse
import os
import platform
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd

from jobs.bench import likelihood, runs
from jobs.bench.logs import prepare
from jobs.bench.runs import Run


def fit(options: str = "", blocks: int | str = 10, cores: int = 0) -> Callable[[Path], Run]:
    return partial(runs.command, options=f"--blocks {blocks} {options}", cores=cores)


CASES: dict[str, tuple[str, Callable[[Path], Run]]] = {
    "small, yardstick": ("lake-small", runs.yardstick),
    "small, paper, warm": ("lake-small", runs.warm_call),
    "small": ("lake-small", fit()),
    "small, k = 1,000": ("lake-small", fit(blocks=1000)),
    "medium, yardstick": ("lake-medium", runs.yardstick),
    "medium": ("lake-medium", fit()),
    "medium, 1 worker": ("lake-medium", fit("--workers 1")),
    "medium, 2 workers": ("lake-medium", fit("--workers 2")),
    "medium, text ids": ("lake-medium+text", fit()),
    "medium, CSV": ("lake-medium+csv", fit()),
    "medium, auto": ("lake-medium", fit(blocks="auto")),
    "medium, reciprocal": ("lake-medium", fit("--model reciprocal")),
    "medium, one sender": ("lake-medium+sender", fit()),
    "medium, one pair": ("lake-medium+pair", fit()),
    "medium, k = 1": ("lake-medium", fit(blocks=1)),
    "large, yardstick": ("lake-large", runs.yardstick),
    "large": ("lake-large", fit()),
    "large, 1 worker": ("lake-large", fit("--workers 1")),
    "large, 1 worker, 1 core": ("lake-large", fit("--workers 1", cores=1)),
    "large, 2 workers": ("lake-large", fit("--workers 2")),
    "large, 1.5 GiB": ("lake-large", fit("--workers 2 --memory-limit 1.5GiB")),
}
RATIOS = [
    ("large", "large, yardstick", "at most 2"),
    ("large, 2 workers", "large, yardstick", "at most 2"),
    ("large, 1.5 GiB", "large, yardstick", ""),
    ("large", "medium", "at most 12"),
    ("large, 1 worker", "large, 2 workers", "at least 1.6"),
    ("large, 1 worker, 1 core", "large, 2 workers", ""),
    ("medium, 1 worker", "medium, 2 workers", ""),
    ("medium", "medium, yardstick", ""),
    ("medium, reciprocal", "medium", "at most 3"),
    *[
        (f"medium, {variant}", "medium", "at most 2")
        for variant in ("text ids", "CSV", "auto", "one sender", "one pair", "k = 1")
    ],
    ("small, paper, warm", "small, yardstick", "at most 8"),
]


def report(results: dict[str, list[Run]]) -> None:
    seconds = {name: [run.seconds for run in done] for name, done in results.items()}
    medians = {name: median(values) for name, values in seconds.items()}
    times = {n: {"median": medians[n], "least": min(s), "most": max(s)} for n, s in seconds.items()}
    ratios = {
        f"{top} / {bottom}": {"ratio": medians[top] / medians[bottom], "goal": goal}
        for top, bottom, goal in RATIOS
        if top in medians and bottom in medians
    }
    fits = {name: done for name, done in results.items() if done[0].stages}
    stages = {name: pd.DataFrame(r.stages for r in done).median() for name, done in fits.items()}
    facts = {name: pd.DataFrame(r.facts for r in done).max() for name, done in fits.items()}
    for title, rows, digits in (
        ("Seconds", times, ".2f"),
        ("Ratios of medians", ratios, ".2f"),
        ("Median seconds by stage", stages, ".2f"),
        ("Tasks, peak memory and accuracy (the most in any run)", facts, ".4g"),
    ):
        table = pd.DataFrame.from_dict(rows, orient="index")
        print(f"\n{title}\n{table.to_string(float_format=f'{{:{digits}}}'.format, na_rep='')}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="cases, or sizes with a comma, such as 'medium,'")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--data", type=Path, default=Path("out/bench"), help="where logs are kept")
    parser.add_argument("--shrink", type=int, default=1, help="divide the logs, for a trial run")
    options = parser.parse_args()

    def wanted(name: str) -> bool:
        sizes = tuple(text for text in options.only if text.endswith(","))
        return not options.only or name in options.only or f"{name},".startswith(sizes)

    cases = {name: case for name, case in CASES.items() if wanted(name)}
    log = partial(prepare, options.data, shrink=options.shrink)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for model in ("chip", "reciprocal"):  # Compile before anything is timed.
        runs.command(log("lake-small"), f"--model {model}")
    results: dict[str, list[Run]] = {name: [] for name in cases}
    for turn in range(1, options.repeats + 1):
        for name, (workload, run) in cases.items():
            results[name].append(run(log(workload)))
            print(f"{turn}: {name}: {results[name][-1].seconds:.2f} s", flush=True)
    report(results)
    if wanted("likelihood"):
        costs = likelihood.compare(log("lake-medium"), options.repeats)
        difference, speed = costs.pop("difference"), costs["plain loop"] / costs["pass"]
        print("\nLikelihood, ns an event:", "; ".join(f"{n} {c:.1f}" for n, c in costs.items()))
        print(f"A pass is {speed:.1f} times as fast (goal 3), and differs by {difference:.0e}.")


if __name__ == "__main__":
    main()
