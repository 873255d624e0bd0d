"""What the routes share: access, request bodies and parameters, errors, the stores and the process pool."""
