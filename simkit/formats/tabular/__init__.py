"""Tables of observations or states: delimited text, Parquet and DataFrames."""
