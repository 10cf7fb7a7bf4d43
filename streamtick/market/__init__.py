"""The rules of a market: the grid that its prices lie on, and the hours in which it trades."""
