"""A seeded synthetic fleet and its prices, the case study on them, and small example files."""
