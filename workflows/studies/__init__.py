"""The studies that ship with evalpipe. Those of the papers lie with their analyses."""
