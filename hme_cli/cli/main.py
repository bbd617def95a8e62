"""The `hme` command: finds the subcommand, and turns failures into messages and exit statuses."""

import atexit
import gc
import io
import os
import signal
import sys
from importlib import import_module
from typing import Any

import click

from hme_cli import __version__
from hme_cli.errors import HmeError

# Each is a module of this package with a `command`. Those modules import nothing heavy at their
# top, because `hme --help` loads them all.
COMMANDS = (
    "select",
    "predict",
    "evaluate",
    "assign",
    "sample",
    "show",
    "topologies",
    "report",
    "init",
    "compile",
)


class Commands(click.Group):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        """Run as the whole of a process."""
        gc.set_threshold(50_000)  # to search imported modules for garbage only takes time
        atexit.register(gc.freeze)
        os.environ["PYTHONSAFEPATH"] = "1"  # a user's random.py is not for the workers to import
        os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")  # it tidies after a kill
        if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a user's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().__call__(*arguments, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return debug_option(import_module(f"hme_cli.cli.{cmd_name}").command)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except (click.ClickException, click.exceptions.Exit):
            raise
        except BrokenPipeError:
            from hme_cli.system import BROKEN_PIPE_STATUS

            # The reader has all it wants. Keep the final flush from complaining.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(BROKEN_PIPE_STATUS)
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except Exception as error:
            if ctx.meta.get("debug"):
                raise
            from hme_cli.messages import say

            say(f"Error: {_explain(error)}")
            ctx.exit(error.exit_status if isinstance(error, HmeError) else 1)


def _explain(error: Exception) -> str:
    if isinstance(error, HmeError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --jobs, or fewer rows or columns."
    return f"Unexpected {type(error).__name__}: {error}. Run again with --debug for the traceback."


def _remember_debug(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    ctx.meta["debug"] = ctx.meta.get("debug") or wanted


def debug_option(command: click.Command) -> click.Command:
    """Accept --debug both before and after the subcommand's name."""
    if all(parameter.name != "debug" for parameter in command.params):
        click.option(
            "--debug",
            is_flag=True,
            expose_value=False,
            callback=_remember_debug,
            help="Show the traceback of a failure.",
        )(command)
    return command


@debug_option
@click.group("hme", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hme", message="%(prog)s %(version)s")
def main() -> None:
    """Bayesian hierarchical mixtures of experts.

    \b
    Example:
      hme select data.csv --target y
      hme predict runs/data/model.npz inputs.csv
    """
