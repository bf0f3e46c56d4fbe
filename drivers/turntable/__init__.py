"""Turntables on a serial port: Yaesu GS-232A/B rotators, and stepper tables that run GRBL."""
