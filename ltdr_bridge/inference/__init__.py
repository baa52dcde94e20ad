"""Standard errors, intervals and the resampling behind them."""
