"""What `proportional-hazards` and `proportional-intensity` share."""
