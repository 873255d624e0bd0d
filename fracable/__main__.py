"""`python -m fracable` runs the `fracable` command, for installs whose scripts are not on PATH."""

import sys
from importlib.metadata import distribution

if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # the working folder, where a user's own service.py would hide ours
    # The command belongs to the service, which the library does not import.
    (command,) = distribution("fracable").entry_points.select(group="console_scripts", name="fracable")
    command.load()()
