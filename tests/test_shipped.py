"""Each space and metric that geomstats ships is solved rightly, or refused for its true reason."""

import importlib
import inspect
from pathlib import Path

import geomstats
import pytest
from geomstats.geometry.complex_manifold import ComplexManifold
from geomstats.geometry.connection import Connection
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.stratified.point_set import PointSet, PointSetMetric
from geomstats.geometry.sub_riemannian_metric import SubRiemannianMetric
from numpy.testing import assert_allclose

import manicurves as mc
from tests.shipped import FAR, NEAR, REST_TO_REST, TABLE, from_rest

SOLVED = [name for name, row in TABLE.items() if not row.refusal]
REFUSED = [name for name, row in TABLE.items() if row.refusal]
KINDS = (
    Manifold,
    ComplexManifold,
    PointSet,
    Connection,
    PointSetMetric,
    SubRiemannianMetric,
    ScalarProductMetric,
)
# These need networkx and pykeops, which geomstats does not install. Tree space is stratified.
NOT_IMPORTABLE = {"geomstats.geometry.stratified.bhv_space", "geomstats.varifold"}
# No space is an instance of exactly these. They are bases that are not marked abstract, or factories.
NEVER_THE_CLASS = {
    "base.ComplexVectorSpace",
    "base.ComplexMatrixVectorSpace",
    "base.DiffeomorphicManifold",
    "hypersphere._Hypersphere",
    "minkowski.Minkowski",
    "quotient.QuotientMetric",
    "special_euclidean._SpecialEuclideanVectors",
    "special_orthogonal._SpecialOrthogonalVectors",
}


def shipped_classes():
    root = Path(geomstats.__file__).parent
    for file in root.rglob("*.py"):
        module = ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        if not module.startswith(("geomstats.test", "geomstats._backend", *NOT_IMPORTABLE)):
            for kind in vars(importlib.import_module(module)).values():
                if inspect.isclass(kind) and issubclass(kind, KINDS) and not inspect.isabstract(kind):
                    yield kind


def test_the_table_has_every_class_that_geomstats_ships():
    spaces = [row.build() for row in TABLE.values()]
    covered = {type(part) for space in spaces for part in (space, getattr(space, "metric", None))}
    missing = {f"{kind.__module__.split('.')[-1]}.{kind.__name__}" for kind in {*shipped_classes()} - covered}
    assert missing == NEVER_THE_CLASS


@pytest.mark.parametrize("reach", [pytest.param(NEAR, marks=pytest.mark.slow), FAR], ids=["near", "far"])
@pytest.mark.parametrize("name", SOLVED)
def test_rest_to_rest_follows_the_geodesic(name, reach):
    space, start, end, squared_distance = TABLE[name].drawn(reach, seed=0)
    assert_allclose(from_rest(space, start, end).values, squared_distance * REST_TO_REST, rtol=1e-6)


@pytest.mark.parametrize("name", SOLVED)
def test_the_route_is_the_listed_one_and_its_laws_hold(name):
    space, start, _, _ = TABLE[name].drawn(FAR, seed=0)
    report = mc.check_space(space, start)
    assert report, report
    assert report.route == TABLE[name].outcome


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_gives_the_true_reason(name):
    space, start, end, _ = TABLE[name].drawn(FAR, seed=0)
    with pytest.raises(mc.InputError, match=TABLE[name].refusal):
        from_rest(space, start, end)


def test_the_manual_lists_each_space_where_the_table_has_it():
    page = (Path(__file__).parent.parent / "docs" / "spaces.md").read_text(encoding="utf-8")
    solved, refused = page.split("## Refusals")
    for names, section in ((SOLVED, solved), (REFUSED, refused)):
        classes = {name.split(",")[0].split("(")[0] for name in names}
        assert [name for name in sorted(classes) if name not in section] == []
