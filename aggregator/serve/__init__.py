"""`evagg serve`: a thin shell around the controller, which speaks to chargers, operators and drivers."""
