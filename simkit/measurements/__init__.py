"""Sites, links, observables and their corrections: one model for the simulator and the estimators."""
