"""Steady flows by a pseudo-transient Newton-Krylov method. docs/steady.md has the equations."""
