"""In this model the log volatility of returns has Laplace shocks, which gives power-law tails."""
