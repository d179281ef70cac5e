"""From the facts about one vehicle's recordings to how each is counted. Nothing here does I/O."""
