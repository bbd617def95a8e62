"""What kind of model this is, in sentences for the terminal, the page and a notebook."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

from hme_cli.families import FAMILIES
from hme_cli.messages import counted
from hme_cli.model.posterior import Model, Tree
from hme_cli.prediction.estimates import TreeDescription
from hme_cli.prediction.predictive import predict
from hme_cli.report.analysis.variables import average_rows
from hme_cli.report.wording import abridged, listed, rounded


def title(model: Model) -> str:
    targets = listed([target.column for target in model.schema.targets])
    return f"{'Classification' if model.schema.classes else 'Regression'} of {targets}"


def headline(model: Model) -> str:
    schema = model.schema
    inputs = listed([name for name in schema.inputs if name not in schema.set_aside])
    return f"{title(model)} on {inputs or 'no inputs'}, fitted to {counted(model.rows, 'row')}."


def gist(model: Model) -> str:
    """Of a single tree."""
    posterior, kind = model.trees[0].posterior, f"{FAMILIES[model.family].title} expert"
    if not posterior.topology.gates:
        return f"A lone {kind}."
    if posterior.blend is not None:
        return f"A smooth blend of {counted(posterior.topology.experts, kind)}."
    if len(model.schema.gate_entries) == 1:
        return f"A mixture of {counted(posterior.topology.experts, kind)}, in fixed shares."
    return f"A mixture of {counted(posterior.topology.experts, kind)}, chosen by the inputs."


def facts(model: Model) -> Iterator[str]:
    """The family, the columns with special roles, and what the search did to the inputs."""
    schema = model.schema
    parts = [FAMILIES[model.family].title]
    if masses := [rounded(value, 7) for value in model.point_masses]:
        parts.append(f"with {'point masses' if masses[1:] else 'a point mass'} at {listed(masses)}")
    roles = {
        "per unit of": schema.exposure,
        "out of": schema.trials,
        "censored as marked in": schema.censored,
        "observed as marked in": schema.event,
        "in brackets up to": schema.upper,
    }
    parts += [f"{words} {abridged(name, 60)}" for words, name in roles.items() if name]
    yield f"Family: {', '.join(parts)}."
    if schema.classes:
        yield f"Classes: {listed(schema.classes, 20)}."
    if cuts := schema.targets[0].cuts:
        names = schema.classes or [rounded(level, 7) for level in schema.targets[0].levels]
        points = [
            f"{a}|{b} at {cut:.3f}" for a, b, cut in zip(names, names[1:], cuts, strict=False)
        ]
        yield f"Cut points of the hidden scale: {listed(points, 20)}."
    if schema.groups:
        each = "" if model.trees[0].posterior.intercepts is None else ", with random intercepts"
        yield f"Groups: {len(schema.group_labels):,}, by {abridged(schema.groups, 60)}{each}."
    if schema.transformed:
        yield f"Transformed: {listed(list(schema.transformed.values()), 20)}."
    if schema.set_aside:
        yield f"Set aside: {listed(schema.set_aside, 20)}."


def gating(model: Model, tree: Tree) -> str | None:
    """How the gates work, if there are any and they differ from the paper's."""
    if not tree.posterior.topology.gates:
        return None
    if tree.posterior.blend is not None:
        return (
            "The gates blend the experts: a row gets a weighted average of their outputs. So an "
            "expert is a piece of a curve, and no regime of its own."
        )
    if len(model.schema.gate_entries) == 1:
        alone = replace(model, trees=(tree._replace(weight=1.0),))
        chances = [
            f"{chance:.0%}" for chance in predict(alone, average_rows(model.schema, 1)).weights[0]
        ]
        return (
            f"The gates ignore the inputs. Until its target is seen, a new "
            f"{'group' if model.schema.groups else 'row'} has these chances of the experts: "
            f"{listed(chances, 12)}."
        )
    return "The gates see a group's mean inputs." if model.schema.groups else None


def evidence_name(tree: Tree) -> str:
    return "bound" if tree.posterior.blend is None else "estimated evidence"


def group_members(model: Model, tree: Tree) -> list[list[str]]:
    """For each expert, the training groups that are likeliest to belong to it."""
    if tree.memberships is None:
        return []
    owned = list(zip(model.schema.group_labels, tree.memberships.argmax(axis=1), strict=True))
    experts = range(len(tree.shares))
    return [[label for label, owner in owned if owner == expert] for expert in experts]


def cautions(model: Model, tree: TreeDescription, rebased: Collection[str] = ()) -> Iterator[str]:
    """How to read the coefficients. The `rebased` categories have a reference level."""
    levels = Counter(feature.column for feature in model.schema.used if feature.kind == "level")
    if any(count > 1 and column not in rebased for column, count in levels.items()):
        yield (
            "A category of three or more levels has no reference level: only the differences "
            "between its coefficients have a meaning. `hme show --reference COLUMN=LEVEL` gives "
            "those, with their deviations."
        )
    yield from tree.notes
