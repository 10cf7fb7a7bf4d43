"""The backtest runs the engine over recorded ticks, and tests its forecasts against what happened."""
