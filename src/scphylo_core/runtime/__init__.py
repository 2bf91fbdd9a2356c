"""What every call leans on: errors, settings, progress, threads and executors, and safe writing."""
