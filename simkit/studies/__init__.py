"""The jobs: propagate, simulate, estimate, Monte Carlo, data sets and passes."""
