"""The truth: its orbit, its dispersion, when sites see it, and its noisy observations."""
