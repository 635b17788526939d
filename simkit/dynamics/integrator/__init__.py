"""The compiled integrator: Gauss-Legendre collocation on 16 nodes a step. See docs/models.md."""
