"""Redraw figures 2, 3, 6, 9 and 10 of Bishop and Svensén (2003), and compare the results.

    python scripts/paper_figures.py

Finished runs are reused. Figure 9 needs scikit-learn, and the kin8nm rows need that data set.
"""

import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1]))

from hme_cli.files import bundled
from hme_cli.model.posterior import Model
from hme_cli.prediction.predictive import predict
from hme_cli.report.analysis.variables import rows_at
from hme_cli.report.figures import curves, search, style
from hme_cli.report.run import Run, read_run
from hme_cli.report.samples import find_samples
from hme_cli.storage.file import load_model
from scripts.make_data import reach
from scripts.paper_modes import mode_scores

ROOT = Path(__file__).parents[1]
# The paper's figure 6 has every start random, and run to its end.
PLAIN_STARTS = ("--set", "search.racing=false", "--set", "search.warm_starts=false")


def selected(config: str, folder: Path, *options: str) -> Run:
    command = ["select", "--config", str(bundled("configs") / config), "--out", str(folder)]
    status = subprocess.call([sys.executable, "-m", "hme_cli", *command, *options], stdout=2)
    if status:
        sys.exit(status)
    run = read_run(folder)
    if run.partial:
        sys.exit(f"{folder} is unfinished. Run this again to carry on.")
    return run


def one_panel(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height))
    return figure, figure.add_subplot()


def toy_figures(run: Run) -> dict[str, Figure]:
    """Figures 2 and 3 are of the tree of three experts, whichever tree won."""
    trees = load_model(run.folder / "averaged.npz").trees
    tree = next(tree for tree in trees if tree.posterior.topology.experts == 3)
    model = replace(run.model, trees=(tree._replace(weight=1.0),))
    rows = find_samples(run, None, None).train
    (two, lines), (three, mixing), (six, hill) = (
        one_panel(4.4, 3.6),
        one_panel(4.4, 3.6),
        one_panel(8.8, 3.6),
    )
    curves.draw_experts(lines, model, rows)
    curves.draw_mixing(mixing, model)
    search.draw_hill(hill, run)

    banner = Figure((10, 3.1))
    left, middle, right = (banner.add_subplot(1, 3, place) for place in (1, 2, 3))
    curves.draw_experts(left, model, rows)
    curves.draw_mixing(middle, model)
    curves.draw_density(right, model, rows)
    left.set_title("Three linear experts")
    middle.set_title("Soft gates between them")
    right.set_title("The predicted density, and its mean")
    return {"figure-2": two, "figure-3": three, "figure-6": six, "toy": banner}


def network_angles(train: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The paper's network of 20 hidden units, fitted by least squares, here with L-BFGS."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    centre, scale = train.mean(axis=0), train.std(axis=0)
    x, t = np.hsplit((train - centre) / scale, 2)
    network = MLPRegressor(
        hidden_layer_sizes=20,
        activation="tanh",
        solver="lbfgs",
        alpha=0,
        max_iter=3000,
        tol=0,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(x, t)
    return centre[2:] + scale[2:] * network.predict((positions - centre[:2]) / scale[:2])


def arm_figures(model: Model) -> tuple[dict[str, Figure], dict[str, float]]:
    """A line from each wanted position to the one reached, and the mean length of those lines."""
    train, test = (
        np.loadtxt(bundled("data") / name, delimiter=",", skiprows=1)
        for name in ("arm.csv", "arm-test.csv")
    )
    wanted, figures, errors = test[:, :2], {}, {}
    for number, name, angles in (
        (9, "least-squares network", network_angles(train, wanted)),
        (10, "most probable expert", predict(model, rows_at(model, *wanted.T)).top_mean),
    ):
        figures[f"figure-{number}"], axes = one_panel(4.4, 4.3)
        misses = np.stack([wanted, reach(angles)], axis=1)
        axes.add_collection(LineCollection(list(misses), colors=style.WARM, linewidths=0.7))
        axes.scatter(*wanted.T, s=2, color=style.INK, linewidths=0, zorder=3)
        axes.set(xlim=(0, 1.05), ylim=(0, 1.05), aspect=1, xlabel="x1", ylabel="x2", title=name)
        errors[name] = float(np.linalg.norm(reach(angles) - wanted, axis=1).mean())
    return figures, errors


def print_table(heading: tuple[str, ...], rows: list[tuple[object, ...]]) -> None:
    """In Markdown, for the docs."""
    for row in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


@click.command(help=__doc__, context_settings={"ignore_unknown_options": True})
@click.option("--runs", type=Path, default=ROOT / "runs", help="Where the run folders go.")
@click.option("--images", type=Path, default=ROOT / "docs/images", help="Where the figures go.")
@click.option("--kin8nm/--no-kin8nm", default=True, help="The part that takes minutes.")
@click.argument("options", metavar="[OPTIONS FOR SELECT]", nargs=-1, type=click.UNPROCESSED)
def main(runs: Path, images: Path, kin8nm: bool, options: tuple[str, ...]) -> None:
    toys = {
        method: selected(
            "toy.yaml", runs / f"toy-{method}", "--method", method, *PLAIN_STARTS, *options
        )
        for method in ("paper", "tight")
    }
    arm = selected("arm.yaml", runs / "arm", *options)
    images.mkdir(parents=True, exist_ok=True)
    with style.styled():
        figures, errors = arm_figures(arm.model)
        for name, figure in (toy_figures(toys["paper"]) | figures).items():
            figure.savefig(images / f"{name}.png", dpi=100, metadata={"Software": None})

    bests = {
        method: dict(sorted({row.experts: row.bound for row in reversed(run.ranking)}.items()))
        for method, run in toys.items()
    }
    bounds = [(f"`{name}`", *(f"{b:.1f}" for b in best.values())) for name, best in bests.items()]
    print_table(("best bound, by experts", *map(str, bests["paper"])), bounds)
    print_table(("arm", "mean error"), [(name, f"{error:.4f}") for name, error in errors.items()])
    scores = mode_scores(arm.model).items()
    print_table(("`--modes 2` gives", "share of positions"), [(k, f"{v:.0%}") for k, v in scores])
    if kin8nm:
        rows: list[tuple[object, ...]] = [("the paper", 4, "not given", 0.249)]
        for name in ("kin8nm-paper", "kin8nm"):
            ours = selected(f"{name}.yaml", runs / name, *options).summary
            smse = ours["test"]["smse"]
            rows.append((f"`{name}.yaml`", ours["experts"], f"{ours['bound']:.1f}", f"{smse:.3f}"))
        print_table(("kin8nm", "experts", "bound", "test SMSE"), rows)


if __name__ == "__main__":
    main()
