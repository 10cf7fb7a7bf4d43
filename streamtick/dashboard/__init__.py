"""This package shows a stream of signals to people, in a terminal or in a browser."""
