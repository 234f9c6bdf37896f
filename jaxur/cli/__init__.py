"""The `jaxur` command."""

from jaxur.cli.app import main

__all__ = ["main"]
