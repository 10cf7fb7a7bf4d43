"""An integer-valued trawl process models a series such as the spread, with any autocorrelation."""
