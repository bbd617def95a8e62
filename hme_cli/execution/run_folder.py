"""Taking over a run folder, and replacing its results without ever risking the old ones."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hme_cli.errors import HmeError, InputError
from hme_cli.execution.journal import Journal
from hme_cli.execution.locking import Locked, lock
from hme_cli.execution.run_record import RunRecord
from hme_cli.files import replacing

# In the order in which they are moved into place. The summary comes last.
RESULTS = (
    "model.npz",
    "averaged.npz",
    "forest.npz",
    "ranking.csv",
    "sizes.csv",
    "families.csv",
    "runs.csv",
    "trace.csv",
    "config.yaml",
    "summary.json",
)
# What `hme report` adds, which new results put out of date. Each figure is figures/NAME.svg.
REPORT = "report.html"
FIGURES = (
    *("hill", "tree", "trace", "calibration", "residuals"),
    *("experts", "mixing", "density", "regions", "classes"),
    *("distribution", "effects", "more-effects", "members", "separation"),
)
RECORD, JOURNAL = "run.json", "journal.bin"
FORCED_JOURNAL = "journal-forced.bin"  # becomes JOURNAL along with its results
PARTIAL, STAGING, LOCK = "partial", ".staging", ".lock"
LOCK_SECONDS = 1.0  # a job that was just killed may take a moment to let go


def earlier_defaults(
    path: Path, config: Path | None, *, force: bool, classifies: bool | None = None
) -> dict[str, Any]:
    """The defaults of the run that wrote `config`, or else of the one to be carried on."""
    folders = [config.parent] if config and config.name == "config.yaml" else []
    for folder in folders if force else [*folders, path]:
        with suppress(OSError):
            if record := RunRecord.read(folder / RECORD, classifies):
                return record.defaults
    return {}


@contextmanager
def claim(
    path: Path, record: RunRecord, sources: Sequence[Path], *, force: bool, classifies: bool
) -> Iterator["RunFolder"]:
    """Lock the folder, and check that this run may use it. `sources` are the run's input files."""
    with ExitStack() as held:
        try:
            path.mkdir(parents=True, exist_ok=True)
            held.enter_context(lock(path / LOCK, LOCK_SECONDS))
            folder = RunFolder(
                path, record, RunRecord.read(path / RECORD, classifies), sources, force
            )
        except Locked:
            raise HmeError(
                f"Another hme select is using {path}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to the run folder {path}: {error.strerror}. Choose another --out."
            ) from error
        yield folder


class RunFolder:
    def __init__(
        self,
        path: Path,
        record: RunRecord,
        earlier: RunRecord | None,
        sources: Sequence[Path],
        force: bool,
    ) -> None:
        self.path, self.record, self._earlier = path, record, earlier
        present = [name for name in (*RESULTS, RECORD) if (path / name).exists()]
        if earlier:
            conflicts = list(record.conflicts(earlier))
        else:
            conflicts = [f"it holds {present[0]} but no readable {RECORD}"] if present else []
        for name in present:
            ours = earlier and name == "config.yaml"
            if not ours and any(s.is_file() and s.samefile(path / name) for s in sources):
                raise InputError(f"The results would replace {path / name}. Choose another --out.")
        if conflicts and not force:
            raise InputError(
                f"{path} holds a different run: {'; '.join(conflicts)}. "
                "Choose another --out, or start over with --force."
            )
        # A forced run that was itself killed carries on, or a requeued job would never finish.
        self._starts_over = force and bool(conflicts or (earlier and earlier.finished))
        if earlier and not self._starts_over:
            self.record = replace(record, journal=earlier.journal)
        self.is_finished = bool(
            earlier
            and earlier.finished
            and not force
            and record.repeats(earlier)
            and set(present) >= set(earlier.results)
        )
        if not self.is_finished:
            shutil.rmtree(path / STAGING, ignore_errors=True)
            (path / STAGING).mkdir()  # fails now, not after the work, if nothing can be written
            (path / STAGING).rmdir()

    def follow_data(self, config: str) -> None:
        """If a finished run's data have moved, note where to, for `hme report` to find them."""
        earlier = self._earlier
        if earlier and self.record.changes(earlier):
            with suppress(HmeError):  # the results are good without it
                with replacing(self.path / "config.yaml") as stream:
                    stream.write(config.encode())
                moved = replace(self.record, finished=True, results=earlier.results)
                replace(moved, version=earlier.version).write(self.path / RECORD)

    def journal(self) -> closing[Journal]:
        if not self._starts_over and not self._has_whole_results():
            self.record.write(self.path / RECORD)
        name = FORCED_JOURNAL if self._starts_over else JOURNAL
        try:
            return closing(Journal(self.path / name, self.record.journal))
        except OSError as error:
            raise HmeError(f"Cannot open {self.path / name}: {error.strerror}.") from error

    def publish(self, write: Callable[[Path], None], *, partial: bool) -> Path:
        """Have `write` fill a new folder, then move its files into place. Returns that place.

        Partial results never replace whole ones: they go into a subfolder.
        """
        staging = self.path / STAGING
        try:
            staging.mkdir()
            write(staging)
            if partial and self._has_whole_results():
                _move_results(staging, self.path / PARTIAL)
                return self.path / PARTIAL
            # All that takes room is written first, so a full disk leaves the old results whole.
            results = [name for name in RESULTS if (staging / name).exists()]
            replace(self.record, finished=not partial, results=results).write(staging / RECORD)
            self.record.write(self.path / RECORD)
            if self._starts_over:
                (self.path / FORCED_JOURNAL).replace(self.path / JOURNAL)
            _move_results(staging, self.path)
            (staging / RECORD).replace(self.path / RECORD)
            _remove_results(self.path / PARTIAL)
            return self.path
        except (HmeError, OSError) as error:
            raise HmeError(
                f"{error} The work is kept: once that is put right, the same command finishes it."
            ) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def _has_whole_results(self) -> bool:
        try:
            return json.loads((self.path / "summary.json").read_bytes())["partial"] is False
        except (OSError, ValueError, KeyError, TypeError):
            return False


def _move_results(staging: Path, place: Path) -> None:
    place.mkdir(exist_ok=True)
    _remove_report(place)
    for name in RESULTS:
        if (staging / name).exists():
            (staging / name).replace(place / name)
        else:
            (place / name).unlink(missing_ok=True)


def _remove_results(place: Path) -> None:
    """The folder goes too, unless the user has put something in it."""
    with suppress(OSError, ValueError, AttributeError):
        if json.loads((place / "summary.json").read_bytes()).get("partial"):
            _remove_report(place)
            for name in RESULTS:
                (place / name).unlink(missing_ok=True)
            place.rmdir()


def _remove_report(place: Path) -> None:
    if (place / "summary.json").exists() or (place / "model.npz").exists():  # else it is not ours
        (place / REPORT).unlink(missing_ok=True)
        with suppress(OSError):
            for name in FIGURES:
                (place / "figures" / f"{name}.svg").unlink(missing_ok=True)
            (place / "figures").rmdir()
