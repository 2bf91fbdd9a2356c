"""Text files and tables as people save them: the one reader under every format."""
