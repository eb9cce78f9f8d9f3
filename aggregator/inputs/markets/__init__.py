"""One module for each way in which prices are published. Each returns `Quotes`."""
