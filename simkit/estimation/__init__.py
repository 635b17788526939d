"""Least squares, filters, first orbits and covariance tools, over named parameters."""
