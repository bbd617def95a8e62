import pytest
from click.testing import CliRunner

from hme_cli.cli.main import COMMANDS, main
from hme_cli.model.topology import Topology


def test_topologies(hme):
    assert hme("topologies", "--max-depth", 2).stdout == "E\n(EE)\n(E(EE))\n((EE)(EE))\n"
    assert hme("topologies").stdout.split()[-1] == str(Topology.balanced(8))
    assert hme("topologies", "--min-experts", 2, "--max-experts", 8, "--count").stdout == "47\n"
    assert hme("topologies", "--max-depth", 6, "--count").stdout == "2598061\n"
    assert "2,598,061" in hme("topologies", "--max-depth", 6, status=2).stderr
    assert "above" in hme("topologies", "--min-experts", 5, "--max-experts", 4, status=2).stderr


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(hme, name):
    assert f"hme {name} " in hme(name, "--help").stdout.partition("Example")[2]


@pytest.mark.parametrize(
    ("typed", "offer"),
    [
        ("hme pre", "plain,predict"),
        ("hme predict --qu", "plain,--quantiles"),
        ("hme show m", "file,m"),
    ],
)
def test_shell_completion(typed, offer):
    shell = {
        "_HME_COMPLETE": "bash_complete",
        "COMP_WORDS": typed,
        "COMP_CWORD": str(typed.count(" ")),
    }
    assert CliRunner().invoke(main, env=shell, prog_name="hme").stdout.split() == [offer]
