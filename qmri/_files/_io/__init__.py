"""Reading and writing at the level of bytes and characters, with no knowledge of MRI."""
