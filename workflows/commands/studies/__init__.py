"""Commands on studies, their images and their results."""
