"""Meshes: reading, building, connecting, refining and partitioning them."""
