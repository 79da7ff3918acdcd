from ebdg_pyramid import PYRAMID

from ebdg.testing import check_element


def test_conformance():
    check_element(PYRAMID)
