"""`hme compile`: fill the cache of compiled code, so that no search has to."""

import click

from hme_cli.errors import HmeError


@click.command("compile")
def command() -> None:
    """Compile the inner loops of every family now.

    A search compiles what it lacks by itself. This is for a container's image or a cluster's
    shared folder, which may then be read-only. HME_CACHE_DIR names the cache.

    \b
    Example:
      HME_CACHE_DIR=/opt/hme-cache hme compile  # in a Dockerfile
    """
    from hme_cli.execution.compiling import ensure_compiled
    from hme_cli.execution.pool import WorkerLost
    from hme_cli.inference.cache import compiled_folders
    from hme_cli.messages import say

    try:
        ensure_compiled(say)
    except WorkerLost as loss:
        raise HmeError(
            "A compiler was killed, perhaps for lack of memory. The same command carries on."
        ) from loss
    filled = [str(folder) for folder in compiled_folders() if any(folder.glob("*.code"))]
    say(f"Every family is compiled, in {' and '.join(filled)}.")
