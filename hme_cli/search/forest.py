"""A forest: many large trees, averaged."""

from hme_cli.config.settings import SearchSettings
from hme_cli.search.runner import Runner
from hme_cli.search.tasks import ForestTree, Outcome


def plant(search: SearchSettings, runner: Runner, members: dict[int, Outcome]) -> None:
    runner.watcher.stage("Forest", search.forest)
    rows = len(runner.workers.problem)
    for task, outcome in runner.run(
        [ForestTree(n, search.seed, rows) for n in range(search.forest)]
    ):
        if not outcome.failed:
            members[task.member] = outcome
        runner.watcher.step()
