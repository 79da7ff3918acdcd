"""The ways to take a step with the spatial scheme."""
