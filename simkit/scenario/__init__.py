"""Scenarios: TOML files, or plain dictionaries, turned into validated tables."""
