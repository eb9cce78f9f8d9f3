"""From a forecast to a case, and from a case to a plan."""
