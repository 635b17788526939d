"""First orbits from three observations, with no first guess. Start at `automatic.first_orbit`."""
