"""One function a chart, from saved results to a `Chart`."""
