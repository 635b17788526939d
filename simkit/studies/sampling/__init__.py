"""Studies that repeat a scenario with fresh draws: Monte Carlo validation, and data sets."""
