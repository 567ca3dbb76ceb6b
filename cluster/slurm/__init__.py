"""Workers and drivers in Slurm's jobs."""
