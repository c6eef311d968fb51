"""Places where no program of ours runs: buckets, SFTP servers and other fsspec URLs."""
