"""A year of a simulated plant, watched with the file that `init` writes and with a simple rule."""
