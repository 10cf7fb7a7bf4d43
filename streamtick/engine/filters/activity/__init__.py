"""The activity signal: how many times the price will change in the next bar, by an INFIGARCH model."""
