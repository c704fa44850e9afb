"""Logs that Dask holds in partitions: each run is reduced where it lies.

A first pass surveys the partitions. Its few telling rows settle the roles, by the same rules as
in memory, and show where each run lies. The verbs then put their questions to whole runs.
"""
