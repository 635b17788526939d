"""Sizes past which input is refused. Each is far above real use."""

FILE_BYTES = 2**30  # on disk, and of a gzip once unpacked
ROWS = 20_000_000  # of a Parquet table, or of states sampled from an SPK; both can be tiny on disk
COLUMNS = 1000
TITLE_LINES = 200  # above a table's header
MAGNITUDE = 1e100  # of a number, so that no change of unit overflows
STATE = 1e16  # m and m/s, of a component of a state: about a light year
SEGMENTS = 100_000  # of an ephemeris
NESTING = 32  # of XML and JSON
MOST_SAMPLES = 50_000_000  # of one simulation, or of a search for passes
