"""Compact fourth-order differences on an interval or a rectangle. Nothing here knows about time."""
