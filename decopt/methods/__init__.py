"""The methods, one short file each. `registry` finds them by name."""
