"""One telescope's problem as plain arrays: its fields, when they are up, and what observing each gains."""
