"""What every layer uses: errors, units, files and the tools for compiled kernels."""
