"""How good forecasts were: backtests, their statistics, and model comparison."""
