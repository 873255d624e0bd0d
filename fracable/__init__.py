"""The time-fractional cable equation, from Python."""
