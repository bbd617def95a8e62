"""`python -m hme_cli` is the `hme` command."""

from hme_cli.cli.main import main

if __name__ == "__main__":
    main(prog_name="hme")
