"""This fat-tailed model of price moves is a Zipf-Mandelbrot distribution with a score-driven scale."""
