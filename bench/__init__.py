"""Build and solve times of the backends, and the baselines that they are compared with."""
