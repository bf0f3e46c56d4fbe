"""What all signal processing shares: frames, steering vectors, array types and peaks."""
