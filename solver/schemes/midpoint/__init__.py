"""The scheme of Ding, Li and Yi: explicit steps with their midpoint formula."""
