"""The steps of `hme select`, once its arguments are parsed."""

import json
import time
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hme_cli.config.loading import GivenSettings, dump_settings
from hme_cli.config.settings import Settings
from hme_cli.execution.run_folder import RunFolder, claim, earlier_defaults
from hme_cli.execution.run_record import RunRecord
from hme_cli.execution.runner import Runner
from hme_cli.execution.stopping import Stopped, Stopper
from hme_cli.execution.workers import make_workers
from hme_cli.inference.problem import Problem, build_problem
from hme_cli.messages import counted, printable, say
from hme_cli.model.schema import Dataset
from hme_cli.prediction.caps import warning_for
from hme_cli.report.advice import advise
from hme_cli.report.progress import watching
from hme_cli.report.ranking import SHOWN, describe_scores, print_ranking
from hme_cli.report.sizes import describe_sizes
from hme_cli.search.plan import describe_plan, planned_trees
from hme_cli.search.results import read_ranking, read_sizes, summarise, write_results
from hme_cli.search.selection import Selection, search
from hme_cli.tables.training import load_training


@dataclass
class Job:
    given: GivenSettings
    stopper: Stopper
    began: float
    jobs: int | None
    scheduler: str | None
    force: bool
    dry_run: bool
    quiet: bool
    settings: Settings = field(init=False)  # known for sure once the table is read

    def run(self) -> int:
        """Returns the exit status."""
        with self.stopper.interruptible():
            problem, test, record = self._read()
        if self.dry_run:
            return 0
        data, classifies = self.settings.data, bool(problem.table_schema.classes)
        sources = [Path(name) for name in (self.given.config, data.train, data.test) if name]
        with claim(self._out, record, sources, force=self.force, classifies=classifies) as folder:
            if folder.is_finished:
                folder.follow_data(dump_settings(self.settings))
                self._tell(f"{folder.path} already holds this run, finished. --force repeats it.")
                print_ranking(read_ranking(folder.path))
                self._tell(*describe_sizes(read_sizes(folder.path)))
                self._tell(
                    *describe_scores(json.loads((folder.path / "summary.json").read_bytes()))
                )
                return 0
            selection = self._search(problem, folder)
            return self._publish(selection, test, folder)

    @property
    def _out(self) -> Path:
        return Path(self.given.values["output"]["dir"])

    def _read(self) -> tuple[Problem, Dataset | None, RunRecord]:
        defaults_of = partial(earlier_defaults, self._out, self.given.config, force=self.force)
        settings = self.given.settings(defaults_of())
        trees = planned_trees(settings)  # first, so that too many trees are refused at once
        schema, train, test, account, warnings = load_training(settings.data, settings.model)
        defaults = defaults_of(classifies=bool(schema.classes))
        self.settings = settings = self.given.settings(defaults)
        problem = build_problem(schema, train, settings)
        plan = describe_plan(settings, problem, self.jobs, self.dry_run)
        if self.dry_run:
            print(*map(printable, [*account, plan]), sep="\n")
        else:
            self._tell(*account, plan)
        for warning in warnings:
            say(f"Warning: {warning}")
        return problem, test, RunRecord.of(settings, defaults, trees, schema, train, test)

    def _search(self, problem: Problem, folder: RunFolder) -> Selection:
        with (
            folder.journal() as journal,
            watching(self.quiet) as watcher,
            closing(make_workers(problem, self.jobs, self.scheduler)) as workers,
        ):
            if len(journal):
                watcher.note(f"Resuming, with {counted(len(journal), 'task')} already done.")
            selection = search(self.settings, Runner(workers, journal, self.stopper, watcher))
            if not selection.stopped:
                journal.finish()
            return selection

    def _publish(self, selection: Selection, test: Dataset | None, folder: RunFolder) -> int:
        ranking, stopped = selection.ranking, selection.stopped
        summary = summarise(selection, self.settings, test, time.monotonic() - self.began)
        write = partial(write_results, selection, self.settings, summary)
        place = folder.publish(write, partial=stopped is not None)
        print_ranking(ranking)
        if len(ranking) > SHOWN:
            self._tell(f"... and {len(ranking) - SHOWN:,} more in ranking.csv.")
        self._tell(*describe_sizes(selection.sizes), *describe_scores(summary))
        for warning in selection.warnings:
            say(f"Warning: {warning}")
        if test and (capped := warning_for(selection.model, test, "use hme evaluate --uncapped")):
            say(f"Warning: Test rows: {capped}")
        if stopped:
            say(f"Stopped by {stopped}. {place} has partial results; rerun to carry on.")
            return 0 if stopped.cause is None else 128 + stopped.cause
        self._tell(f"Wrote {place / 'model.npz'} after {summary['seconds']:.1f} s.")
        self._tell(*advise(selection, self.settings, place))
        return 0

    def _tell(self, *lines: str) -> None:
        for line in () if self.quiet else lines:
            say(line)


def exit_early(stop: Stopped) -> int:
    say(f"Stopped by {stop} before any fit had finished, so there are no new results.")
    return 1 if stop.cause is None else 128 + stop.cause
