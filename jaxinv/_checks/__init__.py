"""What can be learnt about a problem before it is run."""
