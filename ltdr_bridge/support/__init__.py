"""Small tools that every layer uses: arrays, checks of arguments, and random streams."""
