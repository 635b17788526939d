"""Fitting an orbit: joins the dynamics and the tracking to the estimators. Nothing here sees the truth."""
