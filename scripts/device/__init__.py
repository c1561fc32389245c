"""The parts of scripts/measure_device.py."""
