"""From chosen visits to a valid sequence: the travelling-salesperson route, timing and the validity pass."""
