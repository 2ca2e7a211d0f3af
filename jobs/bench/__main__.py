"""Run the benchmark, with nothing else running: `make bench ARGS="--repeats 5 medium,"`."""

import argparse
import os
import platform
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd

from jobs.bench import likelihood
from jobs.bench.cases import CASES, RATIOS, select
from jobs.bench.logs import prepare
from jobs.bench.runs import Run


def report(results: dict[str, list[Run]]) -> None:
    seconds = {name: [run.seconds for run in done] for name, done in results.items()}
    medians = {name: median(values) for name, values in seconds.items()}
    times = {n: {"median": medians[n], "least": min(s), "most": max(s)} for n, s in seconds.items()}
    ratios = {
        f"{top} / {bottom}": {"ratio": medians[top] / medians[bottom], "goal": goal}
        for top, bottom, goal in RATIOS
        if top in medians and bottom in medians
    }
    stages = {
        n: pd.DataFrame(r.stages for r in d).median() for n, d in results.items() if d[0].stages
    }
    facts = {n: pd.DataFrame(r.facts for r in d).max() for n, d in results.items() if d[0].facts}
    for title, rows, digits in (
        ("Seconds", times, ".2f"),
        ("Ratios of medians", ratios, ".2f"),
        ("Median seconds by stage", stages, ".2f"),
        ("Tasks, peak memory and accuracy (the most in any run)", facts, ".4g"),
    ):
        table = pd.DataFrame.from_dict(rows, orient="index")
        text = table.to_string(float_format=f"{{:{digits}}}".format, na_rep="")
        if rows:
            print(f"\n{title}\n{text}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="cases, or sizes with a comma, such as 'medium,'")
    parser.add_argument("--list", action="store_true", help="name the cases, and stop")
    parser.add_argument("--repeats", type=int, default=3, help="with 0, only write the logs")
    parser.add_argument("--data", type=Path, default=Path("out/bench"), help="where logs are kept")
    parser.add_argument("--baseline", type=Path, help="another checkout, to run beside the fit")
    parser.add_argument("--compiled", action="store_true", help="skip the runs that compile")
    parser.add_argument("--shrink", type=int, default=1, help="divide the logs, for a trial run")
    options = parser.parse_args()
    if options.list:
        print(*CASES, "likelihood", sep="\n")
        return
    if unknown := [
        text for text in options.only if text != "likelihood" and not select([text], None)
    ]:
        parser.error(f"there is no case {unknown[0]!r}; see --list")
    if options.baseline and not (options.baseline / "jobs/bench/probe.py").exists():
        parser.error(f"{options.baseline} is not a checkout of chipdask")

    cases = select(options.only, options.baseline)
    log = partial(prepare, options.data.resolve(), shrink=options.shrink)
    logs = {name: log(case.log) for name, case in cases.items()}
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for kernels, case in {case.kernels: case for case in reversed(cases.values())}.items():
        if kernels and not options.compiled:
            case.run(log("lake-small"))
    if not options.repeats:
        return
    results: dict[str, list[Run]] = {name: [] for name in cases}
    for turn in range(1, options.repeats + 1):
        for name, case in cases.items():
            results[name].append(run := case.run(logs[name]))
            score = f", ARI {run.facts['ARI']:.3f}" if "ARI" in run.facts else ""
            print(f"{turn}: {name}: {run.seconds:.2f} s{score}", flush=True)
    report(results)
    if not options.only or "likelihood" in options.only:
        costs = likelihood.compare(log("lake-medium"), options.repeats)
        difference, speed = costs.pop("difference"), costs["plain loop"] / costs["pass"]
        print("\nLikelihood, ns an event:", "; ".join(f"{n} {c:.1f}" for n, c in costs.items()))
        print(f"A pass is {speed:.1f} times as fast (goal 3), and differs by {difference:.0e}.")


if __name__ == "__main__":
    main()
