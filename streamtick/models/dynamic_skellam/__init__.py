"""In this model a price move is the difference of two Poisson counts with hidden log intensities."""
