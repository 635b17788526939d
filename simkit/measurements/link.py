"""What an observable's kernel reads and writes: eight signal paths, side by side, in GCRF and SI.

A kernel has the form `kernel(link, out, path, partials)`. It puts its value in `out`, and, if `partials`
is not zero, its partials by those rows of `link` that it used; the others are zero already. Light time,
the Earth's rotation and their partials are the caller's job, so a kernel is a plain function of its rows.
"""

# Rows of `link`.
DOWN = 0  # from the observer at reception to the satellite at transmission
UP = 3  # from the observer at transmission to that satellite; only on a two-way path
SATELLITE_VELOCITY = 6
RECEIVER_VELOCITY = 9
TRANSMITTER_VELOCITY = 12  # only on a two-way path
HORIZON = 15  # matrix whose rows are a site's east, north and up
LINK_ROWS = 24

# Rows of `out`.
VALUE = 0
BY_DOWN = 1
BY_UP = 4
BY_SATELLITE_VELOCITY = 7
BY_RECEIVER_VELOCITY = 10
BY_TRANSMITTER_VELOCITY = 13
BY_TILT = 16  # by a small rotation vector that turns the horizon
OUT_ROWS = 19

# Numbers in `path`.
SLOWNESS = 0  # 1 / c, or 0 on a geometric path
TWO_WAY = 1  # 1 or 0

PATHS = ("geometric", "one-way", "two-way")
