"""Reading a cleaned recording with no lake, and what rests on that: `count`, `init` and sensors."""
