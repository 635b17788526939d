"""Monte Carlo studies of an estimator. The underscore keeps the name `simkit.montecarlo` for the function."""
