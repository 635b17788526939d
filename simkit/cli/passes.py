"""The `passes` command."""

COMMANDS = ()
