"""Model families: each has its likelihood, its simulator and its fit_* call."""
