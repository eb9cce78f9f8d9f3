"""OCPP on the wire, and each version as an adapter to the same events."""
