"""An interval or a rectangle, in compact fourth-order differences."""
