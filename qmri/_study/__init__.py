"""Scans as tasks of one fit each: run here or on Dask, checkpointed, and put together again."""
