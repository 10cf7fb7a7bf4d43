"""What every model needs to be fitted: optimisers, standard errors, and the fit with its saved form."""
