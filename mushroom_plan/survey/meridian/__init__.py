"""The meridian scan of ALTSched."""
