"""The parts of a predictor that have latent unknowns: fields, smooths and random effects."""
