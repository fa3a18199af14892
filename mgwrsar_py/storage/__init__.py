"""Save a fitted model to a file, and open the files of every release so far."""
