"""Reading and writing files: one module a format, each imported on use."""
