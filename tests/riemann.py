"""The exact solution of the Riemann problem. A state is density, velocity and pressure."""

import numpy as np
from scipy.optimize import brentq


def velocity_change(pressure, state, gamma):
    density, _, ahead = state
    if pressure > ahead:
        return (pressure - ahead) * np.sqrt(2 / density / ((gamma + 1) * pressure + (gamma - 1) * ahead))
    return 2 * np.sqrt(gamma * ahead / density) / (gamma - 1) * ((pressure / ahead) ** (0.5 - 0.5 / gamma) - 1)


def density_left_of_contact(speeds, state, star_velocity, star_pressure, gamma):
    density, velocity, pressure = state
    sound, ratio = np.sqrt(gamma * pressure / density), star_pressure / pressure
    if ratio > 1:
        behind = density * ((gamma + 1) * ratio + gamma - 1) / ((gamma - 1) * ratio + gamma + 1)
        return np.where(speeds < (behind * star_velocity - density * velocity) / (behind - density), density, behind)
    in_fan = (2 + (gamma - 1) * (velocity - speeds) / sound) / (gamma + 1)
    return density * np.clip(in_fan, ratio ** (0.5 - 0.5 / gamma), 1) ** (2 / (gamma - 1))


def exact_density(speeds, left, right, gamma=1.4):
    """At the given x / t."""
    pressure = brentq(
        lambda p: velocity_change(p, left, gamma) + velocity_change(p, right, gamma) + right[1] - left[1], 1e-14, 1e8
    )
    velocity = left[1] - velocity_change(pressure, left, gamma)
    return np.where(
        speeds < velocity,
        density_left_of_contact(speeds, left, velocity, pressure, gamma),
        density_left_of_contact(-speeds, (right[0], -right[1], right[2]), -velocity, pressure, gamma),
    )
