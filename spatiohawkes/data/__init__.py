"""Events, clocks, windows, regions, covariates and formulas, checked and put in one plane."""
