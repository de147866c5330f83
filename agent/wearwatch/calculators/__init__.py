"""The calculators of `wearwatch plan`, which work out a fixed interval or replacement age."""
