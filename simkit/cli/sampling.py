"""The commands that repeat a scenario: `montecarlo` and `dataset`."""

COMMANDS = ()
