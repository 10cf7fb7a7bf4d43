"""INFIGARCH models counts, such as price changes per bar, whose intensity has long memory."""
