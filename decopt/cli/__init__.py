"""The `decopt` command."""
