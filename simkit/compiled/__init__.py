"""The tools with which compiled kernels are written: `jit`, `lanes` and `elementary`."""
