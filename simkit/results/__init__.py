"""What the jobs return, and the one writer and one reader of each file that they store."""
