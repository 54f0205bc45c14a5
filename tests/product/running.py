"""The tests run command lines as the tutorials do."""

from tutorials.refresh import run

__all__ = ["run"]
