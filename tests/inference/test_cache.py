"""The compile cache's name covers every file that compiled code is made from."""

from hme_cli.inference.cache import OTHER_SOURCES
from tests.test_imports import PACKAGE, imported

ONLY_NAMES = {"inference/cache.py", "model/arrays.py"}  # nothing of theirs is compiled
ONLY_NAMES |= {"families.py"}  # a likelihood's own code is in the name of its kernel's file


def test_every_source_of_compiled_code_is_in_the_key():
    modules = {
        name.rpartition(".")[0].removeprefix("hme_cli.")
        for path in (PACKAGE / "inference/compiled").rglob("*.py")
        for name in imported(path)
        if name.startswith("hme_cli.") and not name.startswith("hme_cli.inference.compiled")
    }
    assert {module.replace(".", "/") + ".py" for module in modules} == {*OTHER_SOURCES, *ONLY_NAMES}
