"""Readers and writers, one module a format. Start at `observations`, `ephemerides` or `catalogue`."""
