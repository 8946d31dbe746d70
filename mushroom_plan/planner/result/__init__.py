"""The chosen plan's summary: its scores, the sky that it leaves out, and what less time would score."""
