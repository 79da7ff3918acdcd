"""The exact Riemann solver, against the conservation laws and known star states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ebdg

SIZES = st.floats(0.05, 20)
STATES = st.tuples(SIZES, st.floats(-15, 15), SIZES) | st.just((0, 0, 0))


def conserved_and_fluxes(rho, u, p, gamma):
    energy = p / (gamma - 1) + rho * u**2 / 2
    return np.array([rho, rho * u, energy]), np.array([rho * u, rho * u**2 + p, (energy + p) * u])


@settings(max_examples=60)
@given(STATES, STATES, st.sampled_from([1.2, 1.4, 5 / 3, 3]))
def test_waves_conserve_and_do_not_lower_the_entropy(left, right, gamma):
    reach = 16 + 3 * max(np.sqrt(gamma * p / rho) if rho else 0 for rho, _, p in (left, right)) * (1 + 1 / (gamma - 1))
    x = reach * (np.arange(-20_000, 20_000) + 0.5) / 10_000
    found = ebdg.exact_riemann(left, right, x, 1, gamma)
    (before, flux_in), (after, flux_out) = (conserved_and_fluxes(*state, gamma) for state in (left, right))
    now = conserved_and_fluxes(*found.values(), gamma)[0]
    change = (now - np.where(x < 0, before[:, None], after[:, None])).sum(axis=1) * (x[1] - x[0])
    assert (np.abs(change - flux_in + flux_out) <= 3 * (x[1] - x[0]) * np.abs(now).max(axis=1) + 1e-9).all()
    gas = found["rho"] > 1e-30
    lowest = min((p / rho**gamma for rho, _, p in (left, right) if rho), default=0)
    assert (found["p"][gas] / found["rho"][gas] ** gamma >= lowest * (1 - 1e-9)).all()


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_star_state_of_sods_tube_in_any_units(scale):
    found = ebdg.exact_riemann((scale, 0, scale), (scale / 8, 0, scale / 10), [0.1, 0.3], 0.2)
    assert found["rho"] / scale == pytest.approx([0.42632, 0.26557], abs=1e-5)
    assert [*found["u"], *found["p"] / scale] == pytest.approx([0.92745, 0.92745, 0.30313, 0.30313], abs=1e-5)


def test_at_time_zero_there_is_the_jump():
    found = ebdg.exact_riemann((1, 2, 3), (4, 5, 6), [-1e-9, 1e-9], 0)
    assert np.array(list(found.values())).T.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_state_that_is_not_physical_is_refused():
    with pytest.raises(ebdg.InputError, match="right: must be"):
        ebdg.exact_riemann((1, 0, 1), (1, 0, -1), 0, 1)
