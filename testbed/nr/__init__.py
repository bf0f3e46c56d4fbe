"""5G NR's sounding reference signal (SRS), and a receiver for it. Nothing here touches a device."""
