"""From a mesh and its elements to operators, metrics and the kernel's batched arrays."""
