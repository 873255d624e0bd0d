"""The error bar on every answer."""
