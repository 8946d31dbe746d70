"""A survey's metrics, as a summary, as text and as a page."""
