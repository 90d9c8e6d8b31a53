"""Reading and writing stored formats: atomic files, versioned archives, and validation."""
