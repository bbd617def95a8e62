"""Small tables with a known structure, and a search to run on them."""

import numpy as np
import pandas as pd

from hme_cli.config.loading import settings_by_key
from hme_cli.inference.problem import build_problem
from hme_cli.model.schema import Dataset, Feature, Schema, Target
from hme_cli.search.selection import select
from hme_cli.tables.training import load_training
from tests.inference.oracle import Oracle
from tests.settings import made_settings


def encode(x, t, classes=0):
    """The inputs are standardised; so are the targets, unless they are class numbers."""
    x = x.reshape(len(x), -1)
    features = tuple(
        Feature(f"x{k}", "number", c.mean(), c.std(), c.min(), c.max()) for k, c in enumerate(x.T)
    )
    target = Target("t") if classes else Target("t", t.mean(), t.std())
    entries = tuple(range(len(features) + 1))
    schema = Schema(features, (target,), entries, entries, tuple(map(str, range(classes))))
    return schema, encode_as(schema, x, t)


def encode_as(schema, x, t):
    centre, scale = np.array([(f.centre, f.scale) for f in schema.features]).T
    x = np.column_stack([np.ones(len(x)), (x.reshape(len(x), -1) - centre) / scale])
    return Dataset(x, 1.0 * t[:, None], np.ones(len(x)))


def zigzag(rows, pieces, noise=0.02, seed=0):
    """A line that turns `pieces` − 1 times, so that it takes `pieces` experts."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, pieces, rows)
    return x, np.abs(x % 2 - 1) + rng.normal(0, noise, rows)


def run(table, jobs=1, model=None, inference=None, **search):
    model = {"family": "auto" if table[0].classes else "gaussian"} | (model or {})
    sections = {"search": search, "model": model, "inference": inference or {}}
    return select(*table, made_settings(sections), jobs=jobs)


def oracle_bound(table, posterior):
    problem = build_problem(*table, made_settings({}))
    return Oracle(problem, posterior.topology).iterate(posterior)[2]


def read(columns, folder, **keys):
    """What the command makes of these columns: the schema and rows, and the settings."""
    path = folder / "table.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    settings = settings_by_key({"data.train": str(path), "data.targets": ["y"]} | keys, "Test")
    training = load_training(settings.data, settings.model)
    return training.schema, training.train, settings


def fit(columns, folder, **keys):
    """A short search. A key is spelt with two underscores for each dot."""
    keys = {"search__max_experts": 3, "search__restarts": 5} | keys
    return select(*read(columns, folder, **keys), jobs=1)
