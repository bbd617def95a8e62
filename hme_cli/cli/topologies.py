"""`hme topologies`: list or count the trees within limits."""

import click

from hme_cli.errors import InputError
from hme_cli.limits import MAX_EXPERTS

_SIZE = click.IntRange(1, MAX_EXPERTS)


@click.command("topologies")
@click.option(
    "--max-depth",
    type=click.IntRange(0),
    metavar="D",
    help="Deepest tree; a lone expert has depth 0. 3 if no upper limit is given.",
)
@click.option("--min-experts", type=_SIZE, default=1, metavar="M", help="Fewest experts.")
@click.option("--max-experts", type=_SIZE, metavar="M", help="Most experts.")
@click.option("--count", is_flag=True, help="Print only how many there are.")
def command(max_depth: int | None, min_experts: int, max_experts: int | None, count: bool) -> None:
    """List the trees that an exhaustive search would try.

    One per line, smallest first: E is an expert and (AB) a gate. Mirror images count as one.

    \b
    Example:
      hme topologies --min-experts 2 --max-experts 8 --count
    """
    from hme_cli.cli.output import print_lines
    from hme_cli.messages import say
    from hme_cli.model.enumeration import count_topologies, topologies

    if max_experts is not None and min_experts > max_experts:
        raise InputError(f"--min-experts {min_experts} is above --max-experts {max_experts}.")
    if max_depth is None and max_experts is None:
        max_depth = 3
    limits = max_depth, min_experts, max_experts
    if count:
        print(count_topologies(*limits))
        if max_depth and not max_experts and max_depth >= MAX_EXPERTS.bit_length():
            say(f"Note: trees of more than {MAX_EXPERTS} experts, the limit, are not counted.")
    elif trees := topologies(*limits):
        print_lines(map(str, trees))
    else:
        say(f"No tree of depth {max_depth} or less has {min_experts} experts. Raise --max-depth.")
