"""Black-box search on bounded vectors, with a journal and a choice of executors."""
