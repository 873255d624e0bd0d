"""The methods in space. `contract` says what a domain offers to the schemes, and `table` picks one."""
