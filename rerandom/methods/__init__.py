"""One file for each way to build a design. All of them give the same kind of list."""
