"""``rp2.DMA`` as the RP2040's data sheet describes it, for CPython and for MicroPython."""

PIO0_TX_FIFO_0 = 0x50200010
AL3_READ_ADDR_TRIG = 15


class Bus:
    """A buffer's address is its number. Only the slot program's FIFO makes a transfer wait."""

    def __init__(self):
        self.channels, self.buffers = [], []

    def channel(self):
        self.channels.append(Channel(self, len(self.channels)))
        return self.channels[-1]

    def words(self, count):
        """What the FIFO is fed as so many words are taken from it. It may be fewer."""
        fed = []
        while len(fed) < count:
            busy = [each for each in self.channels if each.left and each.ctrl["enable"]]
            if not busy:
                break
            fed += busy[0].transfer()
        return fed


class Channel:
    def __init__(self, bus, number):
        self.bus, self.channel, self.left = bus, number, 0
        self.registers = [(self, register) for register in range(16)]

    def pack_ctrl(self, **fields):
        ctrl = {"enable": True, "inc_read": True, "inc_write": True, "chain_to": self.channel}
        ctrl.update(fields)
        return ctrl

    def config(self, read, write, count, ctrl, trigger=False):
        self.bus.buffers.append(read)
        self.read, self.offset = len(self.bus.buffers) - 1, 0
        self.write, self.count, self.ctrl = write, count, ctrl
        self.left = count if trigger else 0

    def active(self, running):
        assert not running
        self.left = 0

    def transfer(self):
        word, fed = self.bus.buffers[self.read][self.offset], []
        self.offset += self.ctrl["inc_read"]
        self.left -= 1
        if self.write == PIO0_TX_FIFO_0:
            assert (self.ctrl["treq_sel"], self.ctrl["inc_write"]) == (0, False)
            fed.append(word)
        else:
            target, register = self.write[0]
            assert (register, self.ctrl["inc_write"]) == (AL3_READ_ADDR_TRIG, False)
            target.read, target.offset, target.left = word, 0, target.count
        if not self.left and self.ctrl["chain_to"] != self.channel:
            following = self.bus.channels[self.ctrl["chain_to"]]
            following.left = following.count
        return fed
