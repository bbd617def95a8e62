import io
import pickle
import zipfile
from dataclasses import fields, replace

import numpy as np
import pytest

from hme_cli.errors import InputError
from hme_cli.model.schema import Factor, Feature
from hme_cli.prediction.predictive import predict
from hme_cli.storage import archive
from hme_cli.storage.file import load_model, save_model
from hme_cli.storage.layout import LAYOUT
from tests.model.made import (
    FAMILY_KINDS,
    KINDS,
    made_inputs,
    made_model,
    with_joints,
    with_posterior,
)


@pytest.fixture
def path(tmp_path):
    save_model(made_model(), tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, **changes):
    with np.load(path) as old:
        arrays = dict(old) | changes
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


EVERY_KIND = KINDS | FAMILY_KINDS | {"groups": {"groups": ("u", "v"), "spellings": ["(EE)", "E"]}}


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_a_model_survives_the_file(kind, tmp_path):
    model, first, second = made_model(**EVERY_KIND[kind]), tmp_path / "a.npz", tmp_path / "b.npz"
    save_model(model, first)
    loaded = load_model(first)
    assert loaded.schema == model.schema
    np.testing.assert_equal(vars(loaded), vars(model))
    save_model(loaded, second)
    assert second.read_bytes() == first.read_bytes()
    with np.load(first, allow_pickle=False) as plain:
        assert list(dict(plain)) == list(LAYOUT)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_joint_covariances_and_priors_by_role_survive(kind, path):
    bare = made_model(**EVERY_KIND[kind])
    model = replace(with_joints(bare), gate_prior=(0.5, 0.1), noise_prior=(0.15, 1e-4))
    model = replace(model, trees=(*model.trees[:2], *bare.trees[2:]))
    save_model(model, path)
    np.testing.assert_equal(vars(load_model(path)), vars(model))


def test_a_covariance_of_the_wrong_size_is_refused(path):
    save_model(with_joints(made_model()), path)
    rewrite(path, tree_joint=np.array([[1, 2, 0]]), joint_root=np.ones(3))
    with pytest.raises(InputError, match="tree_joint is amiss"):
        load_model(path)


def test_every_field_of_a_schema_survives(path):
    model = made_model(family="lognormal", groups=("u", "v"))
    factors = Factor("a", "log", shift=1.0), Factor("b", power=0.5), Factor("c", "level", level="k")
    term = Feature("log(a+1):sqrt(b):c", "term", 1, 2, 0, 9, "k", factors=factors, optional=True)
    level = Feature("c", "level", 0.5, 0.5, 0, 1, "k")
    schema = replace(
        model.schema,
        features=(*model.schema.features, term, level),
        missing_values=("-200",),
        censored="lost",
        targets=(replace(model.schema.targets[0], step=0.5, in_steps=True),),
        columns=("b", "a", "c"),
        not_missing=("NA",),
        shared_entries=(2,),
        gap_flags=(0, 0, 0),
        covaried=(1, 2),
        covariance=(1.0, 0.25, 1.0),
    )
    unset = {field.name for field in fields(schema) if getattr(schema, field.name) == field.default}
    assert unset == {"classes", "exposure", "trials", "event", "upper"}  # other models cover these
    save_model(replace(model, schema=schema), path)
    assert load_model(path).schema == schema


def test_a_pickle_holds_the_files_bytes(path):
    pickled = pickle.dumps(load_model(path))
    assert path.read_bytes() in pickled
    np.testing.assert_equal(vars(pickle.loads(pickled)), vars(made_model()))


def test_rounded_roots_take_little_room_and_lose_nothing(path):
    model = made_model(inputs=[f"x{n}" for n in range(60)])
    save_model(model, path)
    exact, posterior = path.stat().st_size, model.trees[0].posterior
    gates, experts = (
        part._replace(root=part.root.astype(np.float16).astype(float))
        for part in (posterior.gates, posterior.experts)
    )
    rounded = with_posterior(model, gates=gates, experts=experts)
    save_model(rounded, path)
    assert path.stat().st_size < exact / 2
    np.testing.assert_equal(vars(load_model(path)), vars(rounded))


def test_a_run_folder_stands_for_its_model(path):
    assert load_model(path.parent).schema == made_model().schema


def test_every_truncation_is_refused(path):
    whole = path.read_bytes()
    for length in [*range(4, len(whole), 197), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated or damaged"):
            load_model(path)


def test_a_flipped_bit_is_refused_or_harmless(path):
    whole, x, refused = path.read_bytes(), made_inputs(3), 0
    expected = predict(load_model(path), x).std
    rng = np.random.default_rng(0)
    for position in rng.integers(len(whole), size=200):
        changed = bytearray(whole)
        changed[position] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            np.testing.assert_equal(predict(load_model(path), x).std, expected)
        except InputError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("content", [b"", b"x,y\n1,2\n", b"\x80\x04K\x01."])
def test_other_files_are_foreign(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="not an hme model"):
        load_model(path)


def test_another_programs_npz_is_foreign(path):
    np.savez(path, weights=np.ones(3))
    with pytest.raises(InputError, match="not an hme model"):
        load_model(path)


def test_a_folder_or_a_missing_file_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"folder.*no model\.npz"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        load_model(tmp_path / "absent.npz")


@pytest.mark.parametrize("addition", [np.ones(2), np.ones(2, bool)])
def test_a_newer_format_asks_for_an_upgrade(path, addition):
    rewrite(path, hme_format=4, gate_mean=None, novelty=addition)
    with pytest.raises(InputError, match=r"version 4.*Upgrade"):
        load_model(path)


def test_nothing_is_unpickled(path, tmp_path):
    class LeavesAMark:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    rewrite(path, method=np.array([LeavesAMark()], object))
    with pytest.raises(InputError, match="other than numbers or text"):
        load_model(path)
    assert not (tmp_path / "unpickled").exists()


def test_the_unpacked_size_is_limited(path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_MODEL_BYTES", 10**6)
    with np.load(path) as old:
        arrays = dict(old)
    np.savez_compressed(path, **arrays, padding=np.zeros(10**6))
    assert path.stat().st_size < 10**5
    with pytest.raises(InputError, match="over the limit"):
        load_model(path)


def test_a_header_cannot_claim_more_than_the_file_holds(path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as members:
        members.writestr("huge.npy", header.getvalue())
    with pytest.raises(InputError, match="size that its header states"):
        load_model(path)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"gate_mean": None}, "gate_mean is missing"),
        ({"gate_mean": np.zeros((2, 1, 4))}, "gate_mean is misshapen"),
        ({"expert_share": np.full(3, np.nan)}, "expert_share is not real"),
        ({"tree_weight": np.array([0.5])}, "tree_weight"),
        ({"tree_topology": np.array(["(EE)"])}, "wrong number"),
        ({"tree_topology": np.array(["((EE)E)"])}, "not canonical"),
        ({"tree_topology": np.array(["(EEE)"])}, "not a topology"),
        ({"gate_entries": np.array([0, 1, 7])}, "out of range"),
        ({"noise_rate": -np.ones((3, 1, 1))}, "positive definite"),
        ({"family": np.array("gamma")}, "family has an unknown value"),
        ({"family": np.array("student")}, "wrong number of dispersions"),
        ({"family": np.array("lognormal")}, "target_link does not suit"),
        ({"point_masses": np.zeros(1)}, "wrong number of mass_nodes"),
        ({"tree_blend": np.array([[2, 15]])}, "wrong number of blend_entries"),
        ({"tree_blend": np.array([[1, 2]]), "blend_root": np.ones(2)}, "tree_blend is amiss"),
        ({"tree_joint": np.array([[0, 18, 0]])}, "wrong number of covariance_entries"),
        ({"tree_joint": np.array([[1, 0, 0]])}, "wrong number of reached_experts"),
        ({"gate_prior": np.ones(3)}, "gate_prior is misshapen"),
        ({"feature_factors": np.array([1, 0])}, "feature_factors is amiss"),
        ({"role_name": np.array(["trials"]), "role_column": np.array(["n"])}, "do not suit"),
        ({"hme_format": np.array("one")}, "not a version"),
    ],
)
def test_inconsistent_arrays_are_named(path, change, fault):
    rewrite(path, **change)
    with pytest.raises(InputError, match=fault):
        load_model(path)
