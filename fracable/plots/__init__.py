"""The figure of each kind of result. Importing any module here loads matplotlib, which takes a second."""
