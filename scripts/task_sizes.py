"""Time every task of a search on one core, and estimate from that how it scales.

python scripts/task_sizes.py CONFIG [section.key=value ...]

A search is a series of stages, each of which waits for all its tasks. So with W workers a stage
takes at least its work over W, and at least its longest task. What lies between tasks is serial.
"""

import sys
import time
from collections.abc import Generator, Iterable

import numpy as np

from hme_cli.config.loading import load_settings
from hme_cli.execution.compiling import parts_for
from hme_cli.execution.runner import Runner
from hme_cli.execution.workers import Batch, Finished, Workers
from hme_cli.inference import warm_up
from hme_cli.inference.problem import Problem, build_problem
from hme_cli.search.selection import search
from hme_cli.tables.training import load_training

WORKER_COUNTS = (2, 16, 64, 256)


class TimedWorkers(Workers):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.stages: list[list[float]] = []

    def map(self, batches: Iterable[Batch]) -> Generator[Finished, None, None]:
        self.stages.append([])
        for task in (task for batch in batches for task in batch):
            began = time.process_time()
            (finished,) = super().map([[task]])
            self.stages[-1].append(time.process_time() - began)
            yield finished


def main(config: str, *assignments: str) -> None:
    settings = load_settings(config, {}, assignments)
    schema, train, *_ = load_training(settings.data, settings.model)
    problem = build_problem(schema, train, settings)
    for part in parts_for(problem):  # so that no task's time includes loading them
        warm_up.run(part[0])

    workers, began = TimedWorkers(problem), time.process_time()
    search(settings, Runner(workers))
    total, tasks = time.process_time() - began, np.concatenate(workers.stages)
    serial = total - tasks.sum()
    print(f"{total:.1f} s in all, {serial:.2f} s of it serial")
    print(f"{len(tasks):,} tasks in {len(workers.stages)} stages")
    print(f"median task {1000 * np.median(tasks):.1f} ms, longest {1000 * tasks.max():.0f} ms")
    for count in WORKER_COUNTS:
        least = serial + sum(max(sum(stage) / count, *stage) for stage in workers.stages)
        print(f"{count} workers: at best {total / least:.1f} times as fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
