"""The rules of docs/architecture.md, checked on the source."""

import ast
import graphlib
from pathlib import Path

import pytest

from manicurves.discrete.terms import Term
from manicurves.solver.goals import Goal

PACKAGE = Path(__file__).parent.parent / "manicurves"
LAYERS = ["numerics", "geometry", "discrete", "solver", "pareto", "public", "fitting", "plot"]
OWNERS = {"geomstats": "geometry", "matplotlib": "plot", "pymanopt": "solver"}
# Named tuples' methods only look private.
FOREIGN = {"_replace", "_asdict"}

SOURCES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")
}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def imports(tree):
    named = [f"{node.module}.{alias.name}" for node in nodes(tree, ast.ImportFrom) for alias in node.names]
    return named + [alias.name for node in nodes(tree, ast.Import) for alias in node.names]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def descendants(base):
    return {base.__name__}.union(*map(descendants, base.__subclasses__()))


def test_imports_point_one_way():
    for path, tree in SOURCES.items():
        layer = path.parts[0].removesuffix(".py")
        above = (
            LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else [] if layer == "__init__" else LAYERS
        )
        for module in imports(tree):
            assert not any(module.startswith(f"manicurves.{name}.") for name in above), (path, module)
            assert all(layer == owner for prefix, owner in OWNERS.items() if module.startswith(prefix)), (
                path,
                module,
            )


def test_no_import_is_part_of_a_cycle():
    names = {"manicurves." + ".".join(path.with_suffix("").parts): tree for path, tree in SOURCES.items()}
    graph = {
        name: {
            target
            for module in imports(tree)
            for target in (module, module.rpartition(".")[0])
            if target in names
        }
        for name, tree in names.items()
    }
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(names)


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer != "geometry"])
def test_no_module_reaches_into_anothers_private_state(layer):
    """The geometry layer is left out, because it has to read geomstats' private names."""
    for path, tree in SOURCES.items():
        if path.parts[0] == layer:
            attributes = nodes(tree, ast.Attribute)
            own = {
                node.attr
                for node in attributes
                if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")
            }
            own |= {node.name for node in nodes(tree, ast.FunctionDef)} | FOREIGN
            assert [
                node.attr for node in attributes if is_private(node.attr) and node.attr not in own
            ] == [], path
            assert [name for name in imports(tree) if is_private(name.rpartition(".")[2])] == [], path


def test_nothing_asks_a_term_or_a_goal_for_its_class_or_frees_derivatives_by_hand():
    classes = descendants(Term) | descendants(Goal)
    for path, tree in SOURCES.items():
        checks = [call for call in nodes(tree, ast.Call) if getattr(call.func, "id", "") == "isinstance"]
        assert [
            name.id for call in checks for name in nodes(call.args[1], ast.Name) if name.id in classes
        ] == [], path
        assert nodes(tree, ast.Delete) == [], path
