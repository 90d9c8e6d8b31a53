"""Routes as people give them: by name, as a file, or as a goal on a map."""
