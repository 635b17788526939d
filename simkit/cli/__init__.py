"""The `simkit` command. Commands import the numerical layers when they run, so that help is quick."""

from simkit.cli.app import main

__all__ = ["main"]
