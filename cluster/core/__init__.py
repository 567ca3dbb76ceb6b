"""What every kind of cluster shares: the scheduler, admitting workers, and feeding them."""
