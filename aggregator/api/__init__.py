"""The public functions: each reads its inputs, does one job, and writes its files."""
