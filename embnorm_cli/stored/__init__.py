"""What embnorm writes and reads again: outputs with their stamps, profiles and models."""
