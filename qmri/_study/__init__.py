"""Scans as tasks of one slice each: run here or on Dask, checkpointed, and put together again."""
