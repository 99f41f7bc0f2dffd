"""Files, formulas and priors into one checked, immutable model."""
