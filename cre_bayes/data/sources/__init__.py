"""Where rows come from: frames, Parquet and Dask, each as a list of partitions."""
