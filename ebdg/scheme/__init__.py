"""The spatial scheme on one rank. Given a state it yields a residual, and limits; it knows nothing of steps."""
