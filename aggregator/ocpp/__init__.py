"""Setpoints as OCPP charging profiles, and the order in which they are safe to send."""
