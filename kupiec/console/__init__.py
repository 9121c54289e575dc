"""What commands are made of, for `cli/` and for the families that run a command their own way."""
