"""Sequential filters and their smoother. Start at `sequential.run_filter`."""
