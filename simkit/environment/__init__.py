"""Time, frames, Sun and Moon, gravity coefficients and space weather."""
