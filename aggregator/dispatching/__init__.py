"""`evagg dispatch`: one step for a list of plugged-in cars, with what the run before left."""
