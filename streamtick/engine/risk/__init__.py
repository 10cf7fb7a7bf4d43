"""What turns any filter's forecast into risk numbers: calibrated tails, traffic lights and alerts."""
