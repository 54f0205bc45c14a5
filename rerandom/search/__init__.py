"""The searches and their compiled kernels. Arrays in, arrays out: nothing here sees pandas."""
