"""An envelope finds the rows, and what happens to them, in one `format` of message."""
