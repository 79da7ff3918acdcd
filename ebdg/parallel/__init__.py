"""MPI ranks, cores and memory: who takes part in a run, and how its state is dealt out and gathered."""
