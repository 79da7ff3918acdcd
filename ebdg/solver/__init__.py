"""The time loop: integrators, step sizes, entropy bounds, boundaries and adaptation."""
