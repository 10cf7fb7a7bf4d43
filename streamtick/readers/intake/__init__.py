"""Where the readers put what they read: the ticks, and the account of the rest."""
