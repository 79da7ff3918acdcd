from ebdg_total_degree import ELEMENT

from ebdg.testing import check_element


def test_conformance():
    check_element(ELEMENT)
