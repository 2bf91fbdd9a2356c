"""What every call needs: errors, settings, progress, threads and executors, and safe writing."""
