"""The methods in time. `contract` says what a scheme must do, and `table` lists the schemes by name."""
