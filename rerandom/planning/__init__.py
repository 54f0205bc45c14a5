"""Before the draw: how random a design is, how it compares with its rivals, and its power."""
