"""What the routes share: errors, access, request bodies, links and the specification."""
