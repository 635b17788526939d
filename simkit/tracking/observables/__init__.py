"""The observables."""

TYPE_UNITS = {
    "range": "m",
    "range_rate": "m/s",
    "doppler": "Hz",
    "azimuth": "deg",
    "elevation": "deg",
    "right_ascension": "deg",
    "declination": "deg",
    "x": "m",
    "y": "m",
    "z": "m",
}
