"""Labelled tracking data of many orbits."""
