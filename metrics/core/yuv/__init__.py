"""Pictures as YCbCr planes: their formats, converting to and from RGB, and scoring them as they are."""
