"""The manual as a site. Sphinx builds it from the Markdown pages, as they are, and from the docstrings."""
