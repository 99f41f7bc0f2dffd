"""Results into tables, figures and pages."""
