"""From a history to what tomorrow is expected to bring."""
