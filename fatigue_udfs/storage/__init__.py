"""Files by location: absolute paths on this machine, or URLs in an object store."""
