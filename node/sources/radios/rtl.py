"""What an RTL2832U dongle accepts, and the words of the rtl_tcp protocol."""

import struct
from enum import IntEnum

GREETING = struct.Struct(">4sII")  # magic, tuner type, number of gain steps
MAGIC = b"RTL0"
# What `rsp_tcp -E` sends after the greeting: a magic, and among much else its sample format.
RSP_GREETING = struct.Struct(">4s16xI21x")
RSP_MAGIC = b"RSP0"
RSP_GAIN_STEPS = 28  # in the greeting, rsp_tcp poses as an R820T, of which a real one has 29
RSP_SAMPLE_TYPES = {1: "u1", 2: "<i2"}
Q_BRANCH = 2  # the input for direct sampling that an RTL-SDR Blog V3 wires to its antenna
COMMAND = struct.Struct(">BI")
DEFAULT_PORT = 1234
MAX_CENTER_HZ = 2.2e9
LOSSLESS_RATE_HZ = 2.4e6


class Command(IntEnum):
    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4  # in tenths of a dB
    PPM = 5
    TEST_MODE = 7
    DIGITAL_AGC = 8
    DIRECT_SAMPLING = 9
    OFFSET_TUNING = 10
    GAIN_INDEX = 13
    BIAS_TEE = 14
    RSP_AGC = 0x22  # only under `rsp_tcp -E`; nothing else switches an SDRplay's AGC off for good


class Tuner(IntEnum):
    UNKNOWN = 0
    E4000 = 1
    FC0012 = 2
    FC0013 = 3
    FC2580 = 4
    R820T = 5
    R828D = 6


R82XX_GAINS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)
_E4000_GAINS_DB = (-1.0, 1.5, 4.0, 6.5, 9.0, 11.5, 14.0, 16.5, 19.0, 21.5, 24.0, 29.0, 34.0, 42.0)
_GAINS_DB = {Tuner.E4000: _E4000_GAINS_DB, Tuner.R820T: R82XX_GAINS_DB, Tuner.R828D: R82XX_GAINS_DB}


def is_valid_rate(rate_hz: float) -> bool:
    return 225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000


def nearest_gain_db(tuner: Tuner, gain_db: float) -> float:
    """An E4000 ignores a gain that is not one of its steps. The FC tuners round for themselves."""
    return min(_GAINS_DB.get(tuner, (gain_db,)), key=lambda step: abs(step - gain_db))


def encode_command(command: Command, value: int) -> bytes:
    return COMMAND.pack(command, value & 0xFFFF_FFFF)


def as_signed(value: int) -> int:
    return value - (1 << 32) if value >> 31 else value
