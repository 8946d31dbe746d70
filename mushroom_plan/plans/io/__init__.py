"""Plan files and observing logs: reading them in each layout, and writing plan.ecsv."""
