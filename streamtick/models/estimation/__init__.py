"""This package holds what every fit needs: optimisers, standard errors, the result and its file."""
