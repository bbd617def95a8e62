"""Taking over a run folder, and replacing its results without ever risking the old ones."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hme_cli.errors import HmeError, InputError
from hme_cli.execution.journal import Journal
from hme_cli.execution.locking import Locked, lock
from hme_cli.execution.run_record import Record

# In the order in which they are moved into place. The summary comes last.
RESULTS = (
    "model.npz",
    "averaged.npz",
    "forest.npz",
    "ranking.csv",
    "families.csv",
    "runs.csv",
    "trace.csv",
    "config.yaml",
    "summary.json",
)
RECORD, JOURNAL = "run.json", "journal.bin"
FORCED_JOURNAL = "journal-forced.bin"  # becomes JOURNAL along with its results
PARTIAL, STAGING, LOCK = "partial", ".staging", ".lock"
LOCK_SECONDS = 1.0  # a job that was just killed may take a moment to let go


@contextmanager
def claim(
    path: Path, record: Record, sources: Sequence[Path], *, force: bool
) -> Iterator["RunFolder"]:
    """Lock the folder, and check that this run may use it. `sources` are the run's input files."""
    with ExitStack() as held:
        try:
            path.mkdir(parents=True, exist_ok=True)
            held.enter_context(lock(path / LOCK, LOCK_SECONDS))
            folder = RunFolder(path, record, sources, force)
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
    def __init__(self, path: Path, record: Record, sources: Sequence[Path], force: bool) -> None:
        self.path, self.record = path, record
        earlier = Record.read(path / RECORD)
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
        self.is_finished = (
            bool(earlier and earlier.finished and not force and record.repeats(earlier))
            and set(present) >= self._expected()
        )
        if not self.is_finished:
            shutil.rmtree(path / STAGING, ignore_errors=True)
            (path / STAGING).mkdir()  # fails now, not after the work, if nothing can be written
            (path / STAGING).rmdir()

    def journal(self) -> closing[Journal]:
        if not self._starts_over and not self._has_whole_results():
            self.record.write(self.path / RECORD)
        name = FORCED_JOURNAL if self._starts_over else JOURNAL
        try:
            return closing(Journal(self.path / name, self.record.name))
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
            replace(self.record, finished=not partial).write(staging / RECORD)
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

    def _expected(self) -> set[str]:
        unwanted = set() if self.record.settings["search.forest"] else {"forest.npz"}
        return set(RESULTS) - unwanted - {"families.csv"}

    def _has_whole_results(self) -> bool:
        try:
            return json.loads((self.path / "summary.json").read_bytes())["partial"] is False
        except (OSError, ValueError, KeyError, TypeError):
            return False


def _move_results(staging: Path, place: Path) -> None:
    place.mkdir(exist_ok=True)
    for name in RESULTS:
        if (staging / name).exists():
            (staging / name).replace(place / name)
        else:
            (place / name).unlink(missing_ok=True)


def _remove_results(place: Path) -> None:
    """The folder goes too, unless the user has put something in it."""
    with suppress(OSError, ValueError, AttributeError):
        if json.loads((place / "summary.json").read_bytes()).get("partial"):
            for name in RESULTS:
                (place / name).unlink(missing_ok=True)
            place.rmdir()
