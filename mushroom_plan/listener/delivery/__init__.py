"""Where plans go: hooks, and ZTF's queues through Kowalski."""
