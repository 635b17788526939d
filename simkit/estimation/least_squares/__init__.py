"""Gauss-Newton and Levenberg-Marquardt, with bounds, a prior and editing."""
