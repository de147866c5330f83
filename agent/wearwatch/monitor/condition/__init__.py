"""What follows from the journal, read in order: age, run state and the state of the sensors."""
