"""The version, low enough for every layer to import."""

__version__ = "0.3.0"
