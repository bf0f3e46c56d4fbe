"""A named error for each of UHD's stream errors, with what to do about it."""

from isac.drivers.support.errors import DeviceError, SlotCountError

_NETWORK = (
    "check its cable, and that the host's interface has the MTU and buffers that UHD asks for"
)


class StreamError(DeviceError):
    """Samples did not flow as they were told to."""

    explanation = ""


class PassingError(StreamError, SlotCountError):
    """A busy moment of the host can cause it. The capture is lost, but another try may work."""


class LateCommandError(PassingError):
    explanation = (
        "got a stream command after its time (late); close other programs, raise "
        "receiver.lead_s, or lengthen sensing.frame_interval_s"
    )


class LateTriggerError(PassingError):
    explanation = (
        "sent a trigger late, so the capture's beams are unknown; close other programs, or "
        "lengthen sensing.frame_interval_s"
    )


class OverrunError(PassingError):
    explanation = (
        "sampled faster than its link and the host could take (overflow); use a 10 Gbit/s or "
        "USB 3 link of its own, or lower radio.sample_rate_hz"
    )


class PacketLossError(PassingError):
    explanation = f"lost packets on their way to the host (out of sequence); {_NETWORK}"


class NoSamplesError(StreamError):
    explanation = (
        "sent no samples (timeout); let its UDP packets through the host's firewall, or restart it"
    )


class BrokenChainError(StreamError):
    explanation = "expected another stream command (broken chain); restart it"


class AlignmentError(StreamError):
    explanation = "could not align its two channels in time (alignment); restart it"


class BadPacketError(StreamError):
    explanation = (
        "sent a packet that UHD cannot read (bad packet); load the FPGA image of this UHD version "
        "with uhd_image_loader"
    )


class UnderflowError(PassingError):
    explanation = (
        "ran out of samples to send (underflow), so the signal had gaps; close other programs, "
        "or lower radio.sample_rate_hz"
    )


class TransmitSequenceError(PassingError):
    explanation = f"missed packets from the host (sequence error); {_NETWORK}"


class TransmitTimeError(StreamError):
    explanation = "got samples after their time (time error); restart it"


class TransmitStalledError(StreamError):
    explanation = "takes no more samples to send; check its cable, or restart it"


STREAM_ERRORS: dict[str, type[StreamError]] = {
    "late": LateCommandError,
    "late_trigger": LateTriggerError,
    "overflow": OverrunError,
    "out_of_sequence": PacketLossError,
    "timeout": NoSamplesError,
    "broken_chain": BrokenChainError,
    "alignment": AlignmentError,
    "bad_packet": BadPacketError,
    "underflow": UnderflowError,
    "underflow_in_packet": UnderflowError,
    "seq_error": TransmitSequenceError,
    "seq_error_in_packet": TransmitSequenceError,
    "time_error": TransmitTimeError,
    "stalled": TransmitStalledError,
}
"""By the name of UHD's error or event code, or of what the worker itself noticed."""
