"""The run folder. No other part knows its files, or a version of their format."""
