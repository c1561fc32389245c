"""Making a run: the driver, its devices and its checkpoints."""
