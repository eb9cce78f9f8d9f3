"""How well a purchase would have worked."""
