"""Changes the plant file of running workers, so that all of them switch at the same offsets."""
