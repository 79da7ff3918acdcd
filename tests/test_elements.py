"""The element contract, and CFL^EB."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import SHAPES, command

from ebdg.cli.precompute_cfl import main as precompute_cfl
from ebdg.elements import Basis, Quadrature, simplex_basis, simplex_rule, tensor_rule
from ebdg.elements.cfl_table import cfl_number
from ebdg.elements.registry import find_element
from ebdg.elements.triangle import TRIANGLE
from ebdg.testing import check_element


def table(options):
    return json.loads(command(f"--json {options}", precompute_cfl).stdout)


@pytest.mark.parametrize("name", SHAPES[:5])
def test_built_in_elements_conform(name):
    assert "conforms" in command(f"elements --check {name}").stdout


def radau(corners, order):
    return Quadrature(np.array([[1 / 3], [1]]), np.array([0.75, 0.25]))


def doubled_gradients(order):
    basis = simplex_basis(2, order)
    return Basis(2, basis.values, lambda points: 2 * basis.gradients(points))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"quadrature": lambda order: simplex_rule(2, 1)}, "not exact at degree 2"),
        ({"quadrature": lambda order: Quadrature(np.full((2, 2), 1 / 3), np.array([2, -1]))}, "negative weight"),
        ({"quadrature": lambda order: tensor_rule(2, 3)}, "outside the cell"),
        ({"basis": lambda order: simplex_basis(2, order).combined(np.eye(3)[:, 1:])}, "does not hold the constants"),
        ({"basis": lambda order: simplex_basis(2, 0)}, "every polynomial of degree 1"),
        ({"basis": doubled_gradients}, "gradient of its function 1"),
        ({"basis": lambda order: 1 / 0}, "ZeroDivisionError"),
        ({"shape": replace(TRIANGLE.shape, faces=[(0, 1), (1, 2)])}, "faces do not close"),
        ({"shape": replace(TRIANGLE.shape, tiles=TRIANGLE.shape.tiles[:1])}, "tiles do not fill"),
        ({"shape": replace(TRIANGLE.shape, children=TRIANGLE.shape.children[:3])}, "children are not"),
        ({"face_quadrature": radau}, "not symmetric"),
    ],
)
def test_kit_names_each_breach(fault, message):
    with pytest.raises(AssertionError, match=f'"faulty".*{message}'):
        check_element(replace(TRIANGLE, name="faulty", **fault), orders=[1])


@pytest.mark.parametrize("name", SHAPES[:5])
def test_cfl_is_the_papers_on_tensor_cells_and_larger_on_simplices(name):
    rows = table(f"--element {name} --order 1 --order 2 --order 3 --order 4")
    ours, papers = np.array([(row["cfl"], row["paper"]) for row in rows]).T
    if name in ("triangle", "tetrahedron"):
        assert (ours > 2 * papers).all()
    else:
        assert ours == pytest.approx(papers, abs=5e-4)


def test_stored_tables_are_up_to_date():
    assert command("--check --order 0 --order 1 --order 2 --order 3", precompute_cfl).exit_code == 0


def test_missing_value_is_computed_on_first_use():
    assert cfl_number(replace(find_element("line"), cfl_table=None), 2) == pytest.approx(1 / 6)


def test_stored_value_that_no_longer_fits_its_rule_is_caught():
    command("--element triangle --order 2 --write cfl.json", precompute_cfl)
    stored = replace(TRIANGLE, cfl_table=Path("cfl.json"))
    check_element(stored, orders=[2])
    changed = replace(stored, quadrature=lambda order: simplex_rule(2, 8))
    with pytest.raises(AssertionError, match="triangle at order 2 is stale"):
        check_element(changed, orders=[2])
    with pytest.warns(UserWarning, match="stale.*--write cfl.json"):
        assert cfl_number(changed, 2) == cfl_number(replace(changed, cfl_table=None), 2)


def test_dunavants_rules_give_the_built_in_values():
    for order, degree in enumerate((4, 5, 8, 9), 1):
        (row,) = table(f"--element triangle --order {order} --quadpy dunavant_{degree:02}")
        assert row["cfl"] == pytest.approx(cfl_number(TRIANGLE, order), rel=1e-8)


def test_quadpy_rule_with_a_negative_weight_is_refused():
    result = command("--element triangle --order 1 --quadpy dunavant_03", precompute_cfl)
    assert result.exit_code == 2
    assert "negative weight" in result.stderr


@pytest.mark.parametrize(
    ("shape", "scheme"),
    [
        ("line", "gauss_legendre(3)"),
        ("triangle", "dunavant_06"),
        ("quadrilateral", "albrecht_collatz_2"),
        ("tetrahedron", "witherden_vincent_05"),
        ("hexahedron", "hammer_stroud_6_3"),
        ("prism", "felippa_5"),
        ("pyramid", "felippa_9"),
    ],
)
def test_quadpy_schemes_land_on_our_reference_cells(shape, scheme):
    from ebdg.elements.quadpy_rules import from_quadpy, quadpy_scheme

    cell = find_element(shape).shape
    theirs, ours = from_quadpy(quadpy_scheme(cell, scheme)), cell.rule(3)
    for power in (1, 2):
        assert theirs.weights @ theirs.points**power == pytest.approx(ours.weights @ ours.points**power)


def test_element_takes_a_quadpy_scheme_as_its_rule():
    import quadpy

    element = replace(TRIANGLE, name="dunavant", quadrature=lambda order: quadpy.t2.schemes["dunavant_06"]())
    check_element(element, orders=[2])
