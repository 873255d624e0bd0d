"""Speed, memory and error, beside peers. docs/performance.md gives the methods."""
