"""What the fork server imports before all else, so that its workers start with it done."""

import gc

gc.set_threshold(100_000)

import distributed  # noqa: E402, F401
