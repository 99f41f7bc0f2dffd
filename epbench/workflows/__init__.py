"""Run methods and return plain results."""
