"""The fitters, their restrictions and their confidence intervals."""
