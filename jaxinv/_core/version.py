"""The version, which the package's parts read without importing the package's front."""

__version__ = "0.1.0"
