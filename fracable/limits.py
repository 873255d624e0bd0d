"""Default limits that the service's settings share with the library. Importing this loads no NumPy."""

DEFAULT_MAX_MEMBERS = 10_000
DEFAULT_MAX_RECORDING_NUMBERS = 50_000_000
