"""`nestopt.solve` at its defaults, checks on, beside a peer with z or a block eliminated.

python -m tests.benchmarks.user_problems

The time is that to come within a millionth of the best J that either finds, on one thread.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import nestopt
from tests.support.user_problems import TASKS

GAP = 1e-6


def trace(run):
    """The seconds and J at each iterate, and what `run` returns."""
    points, start = [], time.process_time()
    result = run(lambda value: points.append((time.process_time() - start, value)))
    return np.array(points).T, result


def compare(make):
    task = make()
    ours, result = trace(
        lambda report: nestopt.solve(*task.arguments, callback=lambda r: report(r.objective))
    )
    theirs, _ = trace(task.peer)
    best = min(ours[1].min(), theirs[1].min())
    ours_s, theirs_s = (
        times[values <= best * (1 + GAP)].min(initial=np.inf) for times, values in (ours, theirs)
    )
    outcome = (
        f"{result.stop_reason.value} after {result.iterations} iterations, {ours[0][-1]:.1f} s"
    )
    cells = (
        make.__name__,
        f"{ours_s:.2f}",
        task.peer_name,
        f"{theirs_s:.2f}",
        f"{ours_s / theirs_s:.1f}",
    )
    print("| " + " | ".join([*cells, outcome]) + " |", flush=True)


def main():
    print("| problem | our seconds | peer | its seconds | ratio | our whole run |")
    with threadpool_limits(1):
        for make in TASKS:
            compare(make)


if __name__ == "__main__":
    main()
