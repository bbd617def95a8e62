"""What `hme select` keeps on disk: whose run a folder holds, its journal and its results."""
