"""Getting cells computed and stored: the order of tasks, second tries, warnings and progress."""
