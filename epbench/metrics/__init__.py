"""Posteriors into numbers."""
