"""Whether the answer depends on the seed."""

from collections.abc import Iterator

from scripts.benchmarks.measuring import Figure, Options, public_data, select

SEEDS = range(4)
# Each table's target, and any other flags.
TABLES = {
    "textbook/ChickWeight.csv": "weight --groups Chick --categorical Diet",
    "textbook/Wage.csv": "wage --exclude logwage",
    "everyday/college/train.csv": "Apps",
    "everyday/quakes/train.csv": "depth",
    "everyday/sacramento/train.csv": "price",
    "mixtures/bioChemists.csv": "art",
    "mixtures/tonedata.csv": "tuned",
    "tables/Auto.csv": "mpg",
    "tables/airquality_writecsv.csv": "Ozone",
    "tables/mcycle.csv": "accel",
    "tables/penguins.csv": "body_mass_g",
    "textbook/epil.csv": "y --exclude subject",
    "textbook/glass/train.csv": "type",
    "textbook/veteran.csv": "time --exclude status",
}


def seeds(_: Options) -> Iterator[Figure]:
    for name, flags in TABLES.items():
        arguments = public_data(name), "--target", *flags.split()
        runs = [select(*arguments, "--seed", seed).summary for seed in SEEDS]
        bounds = [run["bound"] for run in runs]
        families, sizes = (sorted({run[key] for run in runs}) for key in ("family", "experts"))
        found = f"{' or '.join(families)}, {' or '.join(map(str, sizes))} experts"
        reproduced = f"{sum(run['reproduced'] for run in runs)} of {len(runs)} reproduced"
        yield Figure(name, f"{found}; bounds {max(bounds) - min(bounds):.1f} apart; {reproduced}")
