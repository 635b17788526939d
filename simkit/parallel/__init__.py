"""Spreading a study over workers, and keeping its finished parts so that it can be resumed."""
