"""The one loop of every run: ask the course what is due, do it, and keep the results."""
