"""The jobs that run a scenario once: propagate, simulate, estimate, run and passes."""
