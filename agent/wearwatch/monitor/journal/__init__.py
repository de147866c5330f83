"""What a part remembers of its inputs: the recent ones in order, and a trend of the rest."""
