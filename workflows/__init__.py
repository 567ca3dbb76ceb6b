"""What a user runs: the command line, bundled studies, tuning, reports and the nightly regression."""
