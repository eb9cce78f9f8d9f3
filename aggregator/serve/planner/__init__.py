"""What runs in other processes than the server's, so that no charger waits for it."""
