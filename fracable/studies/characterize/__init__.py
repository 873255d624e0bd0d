"""From the files of a rig to a table of cells."""
