"""From a request to the best valid plan: problem, strategies, routing, bound and selection."""
