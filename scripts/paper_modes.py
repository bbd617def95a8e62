"""Check `predict --modes` on the two-link arm against its exact inverse kinematics.

python scripts/paper_modes.py runs/arm/model.npz
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from hme_cli.model.posterior import Model
from hme_cli.prediction.modes import find_modes
from hme_cli.prediction.predictive import gather
from hme_cli.report.analysis.variables import rows_at
from hme_cli.storage.file import load_model
from scripts.make_data import HIGHEST_ANGLES, LINKS, LOWEST_ANGLES, two_link_arm

POSITIONS, SEED = 5000, 2003
NEAR = 0.15  # radians between a mode and the solution that it stands for


def solutions(positions: np.ndarray) -> np.ndarray:
    """(rows, 2, 2): the joint angles with the elbow either way, whatever the joints' limits."""
    upper, lower = LINKS
    cosine = (upper**2 + lower**2 - (positions**2).sum(axis=1)) / (2 * upper * lower)
    bend = np.arccos(cosine.clip(-1, 1))
    elbows = np.column_stack([bend, 2 * np.pi - bend])
    bearing = np.arctan2(positions[:, 1], positions[:, 0])[:, None]
    shoulders = bearing + np.arctan2(lower * np.sin(elbows), upper - lower * np.cos(elbows))
    return np.stack([shoulders, elbows], axis=-1)


def mode_scores(model: Model) -> dict[str, float]:
    """Of fresh positions with each kind of answer, the share that `--modes 2` gets right."""
    positions = two_link_arm(POSITIONS, np.random.default_rng(SEED))[:, :2]
    exact = solutions(positions)
    allowed = ((exact >= LOWEST_ANGLES) & (exact <= HIGHEST_ANGLES)).all(axis=-1)
    modes = gather(model, rows_at(model, *positions.T), lambda p, _: find_modes(p, 2).values)
    found = (np.linalg.norm(modes[:, :, None] - exact[:, None], axis=-1) < NEAR).any(axis=1)
    right = (found | ~allowed).all(axis=1)
    two, gap = allowed.all(axis=1), exact[:, 1, 1] - exact[:, 0, 1]
    return {
        "both, where the elbow angles differ by over 1": right[two & (gap > 1)].mean(),
        "both, where the elbow angles differ by over 0.5": right[two & (gap > 0.5)].mean(),
        "just the one, where there is one": (right & np.isnan(modes[:, 1, 0]))[~two].mean(),
    }


if __name__ == "__main__":
    for name, share in mode_scores(load_model(sys.argv[1])).items():
        print(f"{share:6.1%}  {name}")
