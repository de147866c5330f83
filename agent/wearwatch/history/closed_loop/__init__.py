"""Following the monitor's advice on one part at a time, and counting what that costs."""
