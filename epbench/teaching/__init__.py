"""Stepping through EP, and the lesson built from those steps."""
