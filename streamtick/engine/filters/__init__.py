"""One module or folder for each kind of signal. `base.py` has the interface that they share."""
