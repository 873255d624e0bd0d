"""Speed, memory and error, beside peers. README.md gives the methods and the latest runs."""
