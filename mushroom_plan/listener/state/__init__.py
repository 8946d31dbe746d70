"""What the listener remembers: its SQLite store, each event's history, and the output folders."""
