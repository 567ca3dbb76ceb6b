"""The versions under which the results of built-in codecs and metrics are stored."""
