"""Everything that is served over HTTP, and the HTML report of a backtest."""
