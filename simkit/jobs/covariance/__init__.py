"""Linear covariance analysis: `simkit covariance`."""
