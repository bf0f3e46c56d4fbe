"""An array whose beams are stepped by a microcontroller on a serial port."""
