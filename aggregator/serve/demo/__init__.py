"""A synthetic car park, whose chargers speak real OCPP."""
