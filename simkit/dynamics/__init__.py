"""Forces, the integrator and trajectories."""
