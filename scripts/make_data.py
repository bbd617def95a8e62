"""Write the simulated data sets in data/. The seeds are fixed, so the files come out the same.

python scripts/make_data.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

LINKS = (0.8, 0.2)  # the two-link arm's lengths [L1, L2]
LOWEST_ANGLES = (0.3, np.pi / 2)
HIGHEST_ANGLES = (1.2, 3 * np.pi / 2)


def toy(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Columns x, t of the paper's section 2. Near x = 0.5, three values of t give the same x."""
    t = rng.uniform(0, 1, rows)
    x = t + 0.3 * np.sin(2 * np.pi * t) + rng.normal(0, 0.05, rows)
    return np.column_stack([x, t])


def reach(angles: np.ndarray) -> np.ndarray:
    """Where the two-link arm's hand is, (..., 2), for joint angles (..., 2)."""
    shoulder, elbow = angles[..., 0], angles.sum(-1)
    x1 = LINKS[0] * np.cos(shoulder) - LINKS[1] * np.cos(elbow)
    x2 = LINKS[0] * np.sin(shoulder) - LINKS[1] * np.sin(elbow)
    return np.stack([x1, x2], -1)


def two_link_arm(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Columns x1, x2, theta1, theta2 of the paper's section 4, without noise."""
    angles = rng.uniform(LOWEST_ANGLES, HIGHEST_ANGLES, (rows, 2))
    return np.hstack([reach(angles), angles])


def eight_link_arm(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Columns theta1 … theta8, y: how far the hand of an arm in space is from a fixed point.

    Each link is 0.2 long, and each joint's axis is at right angles to the one before. The joints
    miss their set angles a little, and the distance is measured with a little error.
    """
    angles = rng.uniform(-np.pi / 2, np.pi / 2, (rows, 8))
    actual = angles + rng.normal(0, 0.1, angles.shape)
    hand = np.zeros((rows, 3))
    for angle in actual.T[::-1]:  # from the frame of each link to that of the one before
        along, across, up = hand[:, 0] + 0.2, -hand[:, 2], hand[:, 1]
        cos, sin = np.cos(angle), np.sin(angle)
        hand = np.column_stack([cos * along - sin * across, sin * along + cos * across, up])
    distance = np.linalg.norm(hand - [0.5, 0.5, 0.5], axis=1)
    return np.column_stack([angles, distance + rng.normal(0, 0.02, rows)])


def office_days(rows: int, rng: np.random.Generator) -> pl.DataFrame:
    """An office's daily electricity. It is heated, cooled or shut, and no input says for sure."""
    temperature, wind = rng.uniform(-5, 33, rows), rng.uniform(0, 12, rows)
    weekend = np.arange(rows) % 7 >= 5
    shut = rng.random(rows) < np.where(weekend, 0.65, 0.15)
    cooled = temperature + rng.logistic(0, 1.2, rows) > 16
    regime = np.where(shut, 0, 1 + cooled)
    means = np.choose(regime, [120, 480 - 14 * temperature + 5 * wind, -30 + 18 * temperature])
    return pl.DataFrame(
        {
            "temperature": temperature.round(1),
            "wind": wind.round(1),
            "day": np.where(weekend, "weekend", "weekday"),
            "kwh": rng.normal(means, np.choose(regime, [12, 22, 35])).round(1),
            "regime": np.choose(regime, ["shut", "heated", "cooled"]),
        }
    )


def ward_months(wards: int, rng: np.random.Generator) -> pl.DataFrame:
    """A year of infections in each ward, with a new protocol from July.

    Two wards in five have 8 per 1,000 bed days, which the protocol halves. The rest keep to 3.
    """
    ward, month = np.divmod(np.arange(12 * wards), 12)
    responds, treated = rng.permutation(wards)[ward] < 0.4 * wards, month >= 6
    bed_days = rng.poisson(rng.uniform(400, 1200, wards)[ward])
    rates = np.where(responds, np.where(treated, 0.004, 0.008), 0.003)
    return pl.DataFrame(
        {
            "ward": [f"W{number + 1:02}" for number in ward],
            "protocol": np.where(treated, "revised", "old"),
            "bed_days": bed_days,
            "infections": rng.poisson(rates * bed_days),
        }
    )


def trial_centres(centres: int, rng: np.random.Generator) -> pl.DataFrame:
    """Deaths in both arms of each centre. The drug multiplies the odds by 0.75 everywhere.

    The centres' log-odds have a standard deviation of 0.5.
    """
    centre, treated = np.divmod(np.arange(2 * centres), 2)
    log_odds = rng.normal(-2, 0.5, centres)[centre] + np.log(0.75) * treated
    patients = rng.poisson(rng.uniform(100, 900, centres)[centre])
    return pl.DataFrame(
        {
            "centre": [f"C{number + 1:02}" for number in centre],
            "arm": np.where(treated, "drug", "control"),
            "patients": patients,
            "deaths": rng.binomial(patients, 1 / (1 + np.exp(-log_odds))),
        }
    )


def tables() -> dict[str, tuple[str, np.ndarray]]:
    """The header and the values of each file."""
    rng = np.random.default_rng
    joints = ",".join(f"theta{link}" for link in range(1, 9))
    return {
        "toy.csv": ("x,t", toy(200, rng(0))),
        "toy-inputs.csv": ("x", np.linspace(0, 1, 11)[:, None]),
        "arm.csv": ("x1,x2,theta1,theta2", two_link_arm(1000, rng(1))),
        "arm-test.csv": ("x1,x2,theta1,theta2", two_link_arm(1000, rng(2))),
        "arm-inputs.csv": ("x1,x2", two_link_arm(10, rng(3))[:, :2]),
        "arm8.csv": (f"{joints},y", eight_link_arm(2048, rng(4))),
        "arm8-inputs.csv": (joints, eight_link_arm(10, rng(5))[:, :8]),
    }


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, (header, values) in tables().items():
        np.savetxt(folder / name, values, "%.6f", ",", header=header, comments="")
    office_days(730, np.random.default_rng(6)).write_csv(folder / "office.csv")
    ward_months(30, np.random.default_rng(7)).write_csv(folder / "wards.csv")
    trial_centres(24, np.random.default_rng(8)).write_csv(folder / "trial.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "data")
