from ebdg_prism import PRISM

from ebdg.testing import check_element


def test_conformance():
    check_element(PRISM)
