"""What the paper leaves out: accuracy against the hardware, through the sample-level emulator."""
