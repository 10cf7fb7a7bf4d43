"""One module for each choice of ``--price-model``. `base.py` has the interface that they share."""
