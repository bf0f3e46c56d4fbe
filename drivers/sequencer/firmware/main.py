"""MicroPython runs this file at power-up, from the top folder of the board."""

if __name__ == "__main__":
    from firmware.rp2040 import serve  # type: ignore[import-not-found]

    serve()
