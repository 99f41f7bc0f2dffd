"""Models into posteriors: a module per method, and one table of methods."""
