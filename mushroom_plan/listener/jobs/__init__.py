"""Planning an alert: which comes next, and the processes that solve it."""
