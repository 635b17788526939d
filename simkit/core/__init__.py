"""What every layer uses: errors, units, parameters, random streams and files."""
