"""Seeds, compilation, parallel tasks and progress: the machinery under every computation."""
