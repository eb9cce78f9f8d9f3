"""Where live values come from. A protocol is one module, with a `readings(source)` that yields them until it fails."""
