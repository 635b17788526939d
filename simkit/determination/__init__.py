"""Orbit determination: joins the dynamics and the measurements to the estimators. It never sees the truth."""
