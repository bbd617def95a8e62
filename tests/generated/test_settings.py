"""Any config or topology gives a sound result or a clear error."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st

from hme_cli.config.loading import dump_settings, load_settings, settings_by_key
from hme_cli.config.settings import Settings
from hme_cli.config.validation import every_setting
from hme_cli.errors import InputError
from hme_cli.model.topology import Topology
from tests.generated.common import damaged, quick, saved

KEYS = [key for key, _ in every_setting()] + ["data", "model.prior", "inference.annealing", ""]
PIECES = [
    *"[]{}:,-?&*!|>'\"#%@\t\n\0 ~=.\\/",
    *("  ", "- ", "---\n", "&a ", "*a", "<<", "null", "no", "auto", "1e400", "nan", "-1", "2", "é"),
]
VALUES = st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=5).map("".join)


def reloaded(settings):
    with saved(dump_settings(settings)) as path:
        return load_settings(str(path), {})


@quick(100)
@given(damaged(dump_settings(Settings()).encode(), VALUES.map(str.encode) | st.binary(max_size=2)))
def test_any_damage_to_a_config(content):
    with saved(content) as path:
        try:
            settings = load_settings(str(path), {})
        except InputError as error:
            assert str(path) in str(error)
            return
    assert reloaded(settings) == settings


@quick(200)
@given(st.sampled_from(KEYS), VALUES)
def test_any_assignment(key, value):
    with suppress(InputError):
        assert load_settings(None, {}, [f"{key}={value}"]).output.dir


@quick(60)
@given(st.lists(st.text(max_size=8) | VALUES, max_size=3))
def test_any_names_survive_a_saved_config(names):
    settings = settings_by_key({"data.inputs": names, "output.dir": "run"}, "Settings")
    assert reloaded(settings).data.inputs == tuple(names)


TREES = st.recursive(st.just("E"), lambda tree: st.builds("({}{})".format, tree, tree))


@quick(100)
@given(TREES)
def test_a_tree_and_its_mirror_image_are_one_topology(text):
    topology = Topology.parse(text)
    assert topology == Topology.parse(text[::-1].translate(str.maketrans("()", ")(")))
    assert topology == Topology.parse(topology.spelling)
    assert topology.experts == text.count("E")


@quick(200)
@given(st.text("(E) e,", max_size=12))
def test_only_trees_are_topologies(text):
    collapsed = text.strip()
    while "(EE)" in collapsed:
        collapsed = collapsed.replace("(EE)", "E")
    try:
        Topology.parse(text)
    except InputError:
        assert collapsed != "E"
    else:
        assert collapsed == "E"
