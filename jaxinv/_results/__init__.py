"""Reading a run folder, and judging its draws."""
