"""From a plan to the market and to the chargers."""
